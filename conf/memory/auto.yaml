# No memory is set. A file of simulated users brings its own, and otherwise it is decay.
name: auto
theta: null  # the bound, or a list of them; null stands for the grid inference.thetas
