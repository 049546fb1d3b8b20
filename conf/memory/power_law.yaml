# A sighting survives n steps with probability (1 + n)^log₂(1 − θ).
name: power_law
theta: null  # the bound, or a list of them; null stands for the grid inference.thetas
