# The keys that every grid task has. A task of your own lists `grid` under `defaults`, as tmaze.yaml does.
kind: grid
name: grid
map: ???                 # `#` is a wall, `.` floor, `S` a start and `C` the cue
cues: ???                # each object that can lie at the cue, and the symbol of its goal
view: 3                  # the side of the square that the agent sees
slip: 0.0                # the chance that a move goes sideways instead
reward: 1.0              # for the goal that matches the cue
wrong_reward: 0.0        # for entering another goal
step_reward: 0.0         # for any other action
time_penalty: 0.9        # rewards are scaled by 1 - time_penalty * steps / step_limit
wrong_goal_ends: true
step_limit: 100
