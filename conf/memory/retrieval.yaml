# Each step, each stored sighting fails to come to mind with probability θ. It may return.
name: retrieval
theta: null  # the bound, or a list of them; null stands for the grid inference.thetas
