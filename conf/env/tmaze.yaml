# The paper's T-maze. grid.yaml explains the keys.
defaults:
  - grid
  - _self_
name: tmaze
map: |
  #########
  #..K.B..#
  ####S####
  #..#S#..#
  #.##S##.#
  #.#...#.#
  #.#C..#.#
  #.#...#.#
  #########
cues: {key: K, ball: B}
