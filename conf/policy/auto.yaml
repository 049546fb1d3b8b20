# No policy is set. A file of simulated users brings its own, a table of steps is fitted with habit, and
# otherwise it is ppo. Setting any of ppo's keys chooses ppo.
defaults:
  - ppo
  - _self_
name: auto
