# The paper's T-maze. docs/how-to/own-finite-task.md explains the keys.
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
