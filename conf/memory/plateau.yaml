# A share `plateau` of sightings lasts. The rest are lost at the rate θ, and none at a delay of 0.
name: plateau
theta: null  # the bound, or a list of them; null stands for the grid inference.thetas
plateau: null  # a number fixes it
