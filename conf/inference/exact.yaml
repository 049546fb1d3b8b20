# The filter without sampling.
defaults:
  - auto
  - _self_
name: exact
