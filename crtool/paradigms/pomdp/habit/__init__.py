"""The habit model: strategy is each person's own and is summed out, so θ comes from what they know.

`situations` reads the sensible actions from a task, and follows each user's context. `questions` and
`priors` are the model. `tables` lays it out for `kernel`, which filters it, and `model` joins them.
`users` simulates it, and `people` lets an assistant use it.
"""
