# Any task made in Python. Set env._target_ to a function that makes it; further env keys are its arguments.
kind: custom
_target_: ???
