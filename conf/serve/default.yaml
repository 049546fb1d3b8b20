# What participants of `crtool serve` get. A round is an episode, a trial or a block.
title: Memory study
consent: null          # a text file to show in place of ours
instructions: null     # likewise
rounds: null           # null: 20 episodes, 40 trials, or a block of each set size
practice: null         # rounds that are not analysed; null: 2 episodes, 2 trials or 1 short block
completion_code: null  # null: a random one for each session
return_url: null       # where a participant goes at the end
max_sessions: 1000
origins: []            # other sites whose pages may use the routes, such as https://lab.example
seconds_per_step: 1.0  # delayed response: what one of env.delays lasts
cue_seconds: 1.0       # delayed response: how long the cue is shown
precision: null        # delays=chosen: stop once the half-life's interval is within a factor of 1 + this
