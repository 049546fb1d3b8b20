# Every key has its default, which may depend on the task. docs/models/assistant.md explains them. For
# another, put a file beside this one that sets some of them, such as `action_cost: 0.2`, and choose it with
# assistant=NAME.
