# Each step, each remembered sighting is lost for good with probability θ.
name: decay
theta: null  # the bound, or a list of them; null stands for the grid inference.thetas
