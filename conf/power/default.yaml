# The studies that `crtool power` simulates. docs/groups.md explains them.
design: groups    # groups: two groups of people. within: each person in two conditions
theta: 0.2        # the mean θ of the first group or condition
effect: 0.1       # what the second adds to it; 0 gives the rate of false findings
spread: 0.08      # the standard deviation of θ among people
correlation: 0.9  # within: between a person's θ in the two conditions
people: null      # in each group, or in all if within; null: [10, 20, 40], or [10, 20] outside trial tasks
trials: null      # or steps, of each person in each condition; null: [50, 100], or [200] outside trial tasks
studies: null     # for each number of people and trials; null: 50, or 20 in a maze and 10 for associations
