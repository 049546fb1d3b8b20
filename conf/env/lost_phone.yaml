# The paper's lost phone. You see where it was left (the cue), and then fetch it from one of four places.
# A wrong place costs only time: the search goes on.
defaults:
  - grid
  - _self_
name: lost_phone
map: |
  #########
  #D.....K#
  ####.####
  ####.####
  ###CS####
  ####.####
  ####.####
  #B.....O#
  #########
cues: {desk: D, kitchen: K, bed: B, sofa: O}
wrong_goal_ends: false
step_limit: 60
