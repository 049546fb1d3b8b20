# Each step, each remembered sighting is replaced with probability θ by one of a uniformly drawn cue.
name: confusion
theta: null  # the bound, or a list of them; null stands for the grid inference.thetas
