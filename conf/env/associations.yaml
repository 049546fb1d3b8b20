# In a block, each stimulus has one right key. A trial shows a stimulus, takes a key, and says right or wrong.
kind: associations
name: associations
options: [1, 2, 3]  # the keys
set_sizes: [2, 3, 4, 5, 6]  # simulated blocks have so many stimuli; a table brings its own blocks
repetitions: 10  # showings of each stimulus in a simulated block
