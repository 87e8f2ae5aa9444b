#!/bin/bash
# sbatch job_array.sh SCENARIO, and afterwards: fastep merge shards/* --out merged
#SBATCH --array=1-3
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
#SBATCH --requeue
exec fastep run "$1" --shard "$SLURM_ARRAY_TASK_ID/3" --out "shards/$SLURM_ARRAY_TASK_ID"
