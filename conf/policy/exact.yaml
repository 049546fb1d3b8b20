# The seed-free solver: a fixed point of π = softmax(β·Q).
# `auto` is not set: the value comes from a file of simulated users, or else is the one beside it.
name: exact
seed: auto              # 0: has no effect here
device: auto            # cpu: where an assistant is trained
beta: auto              # 300.0: in units of the task's largest reward
iterations: auto        # 500: at most, from each start
tolerance: auto         # 0.001: stop once no action probability would move by more
