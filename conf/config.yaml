# `auto` means not set. The value then comes from the input file if it has one, and otherwise is the one in the
# comment. Any other value counts as set, whether it comes from the command line or from a config of your own.
defaults:
  - env: auto        # tmaze
  - memory: auto     # decay
  - policy: auto     # ppo; habit for a table
  - inference: auto  # npf
  - learner: default
  - smc: default
  - assistant: default
  - data: default
  - power: default
  - serve: default
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

seed: 0             # drives simulation, filtering and the assistant's training
steps: auto         # 100, or in associations two blocks of each size: for each simulated user
participants: null  # simulate: users in all (default: one for each θ). evaluate: users for each θ (default: 20)
users: auto         # model: those of the model. Or strangers: scripted players, with rules of their own
kinds: null         # of strangers, such as [guesser,checker]; null is all
delays: fixed       # or chosen: each trial has the one of env.delays that tells most about θ
beliefs: true       # store a belief for each step; turn it off for large studies
best: true          # train-cr: also find the best achievable return, where the task allows
store: outputs/policies

user:
  temperature: auto        # 1.0
  lapse: auto              # 0.0
  final_temperature: auto  # null: if set, the temperature moves there exponentially...
  schedule_steps: auto     # 100: ...over a user's first so many steps

compare:
  memories: auto  # [decay, retrieval, power_law, confusion]

hydra:
  job:
    name: crtool
    chdir: false
  run:
    dir: outputs/runs/${oc.env:CRTOOL_RUN,unnamed}
  callbacks:
    crtool:
      _target_: crtool.config.hydra_run.SweepStart
  sweep:
    dir: outputs/sweeps/${oc.env:CRTOOL_RUN,unnamed}
    subdir: ${hydra.job.num}
