# One option is shown at step 0. The choice comes at step d, the trial's delay, and pays 1 if right.
kind: delayed_response
name: delayed_response
options: auto            # [A, B, C, D]
delays: [0, 1, 2, 4, 8]  # a simulated trial draws its delay from these; a trial table brings its own
