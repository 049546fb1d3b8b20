# Plain θ and a lapse: each trial, each remembered feedback is lost with probability θ.
theta: free
theta_wrong: theta
load: 0.0
consolidation: 0.0
habit: 0.0
stickiness: 0.0
win_stickiness: 0.0
lapse: free
