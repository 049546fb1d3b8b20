defaults:
  - env: tmaze
  - memory: decay
  - policy: ppo
  - inference: npf
  - assistant: default
  - data: default
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

seed: 0             # drives simulation, filtering and the assistant's training
steps: 100          # for each simulated user
participants: null  # simulate: users in all (default: one for each θ). evaluate: users for each θ (default: 20)
beliefs: true       # store a belief for each step; turn it off for large studies
best: true          # train-cr: also find the best achievable return, where the task allows
store: outputs/policies

user:
  temperature: 1.0
  lapse: 0.0
  final_temperature: null  # if set, the temperature moves there exponentially...
  schedule_steps: 100      # ...over a user's first so many steps

compare:
  memories: [decay, retrieval, power_law, confusion]

hydra:
  job:
    name: crtool
    chdir: false
  run:
    dir: outputs/runs/${oc.env:CRTOOL_RUN,unnamed}
  sweep:
    subdir: ${hydra.job.num}
