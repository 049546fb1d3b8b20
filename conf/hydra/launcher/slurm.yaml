# One core for each job. Set your cluster's names with hydra.launcher.partition=... and hydra.launcher.account=...
defaults:
  - submitit_slurm
  - _self_
timeout_min: 60
cpus_per_task: 1
mem_gb: 4
array_parallelism: 64
max_num_timeout: 3  # a job that runs out of time is queued again, and resumes from its checkpoint
