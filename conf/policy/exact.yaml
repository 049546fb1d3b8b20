# The seed-free solver: a fixed point of π = softmax(β·Q).
name: exact
seed: 0          # has no effect here
device: cpu      # where an assistant is trained
beta: 300.0      # in units of the task's largest reward
iterations: 500  # at most, from each start
tolerance: 0.001 # stop once no action probability would move by more
