# The assistant of the paper, with every key at its default. docs/assistant.md explains them. For another, put a
# file beside this one that sets some of them, such as `action_cost: 0.2`, and choose it with assistant=NAME.
