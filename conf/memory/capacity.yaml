# Of N sightings, each has a place with probability min(1, capacity / N). Those that have one decay at the rate θ.
name: capacity
theta: null  # the bound, or a list of them; null stands for the grid inference.thetas
capacity: null  # a number fixes it
