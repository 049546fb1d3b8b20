# A T-maze whose corridor has a settable length. The user starts anywhere in it.
defaults:
  - grid
  - _self_
kind: corridor
name: corridor
corridor: 8
map: null  # drawn from `corridor`
cues: {key: K, ball: B}
