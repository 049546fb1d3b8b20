# The filter without sampling.
defaults:
  - grid
  - _self_
name: exact
