# `crtool COMMAND --cfg job` prints every key with its value, and docs/reference/config.md explains them.
# Their defaults stand once, in crtool/settings.py and in each paradigm. The files here are choices that change
# some of them.
defaults:
  - keys
  - env: auto        # the input file's task, and otherwise tmaze
  - memory: auto     # the input file's memory, and otherwise decay
  - policy: auto     # or ppo, exact
  - inference: auto  # or npf, exact
  - learner: default
  - smc: default
  - assistant: default
  - data: default
  - power: default
  - serve: default
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hydra:
  job:
    name: crtool
    chdir: false
  run:
    dir: ${oc.env:CRTOOL_OUTPUTS,outputs}/runs/${oc.env:CRTOOL_RUN,unnamed}
  callbacks:
    crtool:
      _target_: crtool.config.hydra_run.SweepStart
  sweep:
    dir: ${oc.env:CRTOOL_OUTPUTS,outputs}/sweeps/${oc.env:CRTOOL_RUN,unnamed}
    subdir: ${hydra.job.num}
