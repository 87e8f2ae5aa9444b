#!/bin/bash
# sbatch one_node.sh SCENARIO. Submit it again after a time limit, and it resumes.
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:TERM@30
#SBATCH --requeue
exec fastep run "$1"
