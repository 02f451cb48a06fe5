# snakemake --profile workflow/profiles/slurm
# Each rule states its own threads and memory. Add your cluster's account and partition below.
executor: slurm
jobs: 50
local-cores: 2
latency-wait: 60
# A retry gets twice the memory, and ccg_D and best continue from their checkpoints.
retries: 1
default-resources:
  runtime: 120  # minutes; keep it well above defence.time_limit_s
  # slurm_account: my-account
  # slurm_partition: my-partition
