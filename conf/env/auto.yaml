# No task is set. A file of simulated users brings its own, and otherwise it is tmaze.yaml, with these keys.
kind: auto
name: auto
map: auto
cues: {key: auto, ball: auto}
view: auto
slip: auto
reward: auto
wrong_reward: auto
step_reward: auto
time_penalty: auto
wrong_goal_ends: auto
step_limit: auto
