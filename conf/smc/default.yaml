# The sampler for continuous parameters, which env=associations uses.
particles: 256  # carried from the prior to the posterior
draws: 2048     # kept for each participant
threads: null   # null: one for each core
