# What a fit ranges over. Nothing here is set: docs/inference.md says what is then used.
name: auto          # the filter of the paper's model: npf or exact
particles: auto
resample: auto
thetas: auto        # for people θ is continuous; for the paper's model it is one of 0, 0.1, ... 1
points: null        # if set, so many evenly spaced values from the first of thetas to the last
prior: null         # a weight for each θ; null is uniform
half_lives: null    # with data.delay_unit, the ends of the prior in seconds; null spans the delays widely
policy_seeds: null  # null: policy.seed if that is set; else for a table the cautious list
temperatures: null  # likewise user.temperature
lapses: null        # likewise user.lapse
cautious:
  policy_seeds: auto  # [0, 1, 2]
  temperatures: auto  # [1.0, 2.0, 4.0]
  lapses: auto        # [0.01, 0.05, 0.15, 0.3], or continuous where θ is
