# The nested particle filter, Algorithm 1.
defaults:
  - auto
  - _self_
name: npf
particles: 100  # under each hypothesis
resample: true  # when the effective size halves; the paper never does
