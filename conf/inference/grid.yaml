# What both filters share. The posterior averages over every combination of the four lists.
name: ???
thetas: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
points: null        # if set, so many evenly spaced values from the first of thetas to the last
prior: null         # a weight for each θ; null is uniform
policy_seeds: null  # null: policy.seed; for a table, the cautious list
temperatures: null  # null: user.temperature; for a table, the cautious list
lapses: null        # null: user.lapse; for a table, the cautious list
cautious:
  policy_seeds: [0, 1, 2]
  temperatures: [1.0, 2.0, 4.0]
  lapses: [0.01, 0.05, 0.15, 0.3]
