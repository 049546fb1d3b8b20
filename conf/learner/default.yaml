# The model of env=associations. Each parameter is `free`, or a number that fixes it. See docs/humans.md.
# A simulated user has the fixed values, and free ones drawn from what is usual in adults.
theta: free           # the chance of losing a "right" on the next trial, in a block of four stimuli
theta_wrong: free     # the same for a "wrong"; `theta` makes the two equal
load: free            # with n stimuli, feedback is lost about (n/4)^load times as fast
consolidation: 0.5    # a trials after the feedback, it is lost a^-consolidation times as fast
habit: free           # an open key's odds are (1 + its past presses for this stimulus)^habit
stickiness: free      # the log-odds in favour of the last key pressed...
win_stickiness: free  # ...and the same when that key has just been right for another stimulus
lapse: free           # the chance of pressing any key at random
