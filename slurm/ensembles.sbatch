#!/bin/bash
# Independent ensembles as a job array, each with its own seed and folder. No MPI is needed.
#
#   sbatch --account=YOURS --partition=YOURS slurm/ensembles.sbatch RUN OUT [options of fastzdm fit]
#
# When all have ended, join them and compare them by R-hat:
#
#   fastzdm merge OUT/seed-* --out OUT
#
# If time runs out, submit it again: each ensemble carries on from its last checkpoint.
#SBATCH --job-name=fastzdm-ensemble
#SBATCH --array=1-4
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Load your Python environment here.

# To give each ensemble its own group of ranks, raise --ntasks and set LAUNCHER, such as "srun".
LAUNCHER=${LAUNCHER:-}
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

seed=$SLURM_ARRAY_TASK_ID
exec $LAUNCHER fastzdm fit "$1" --out "$2/seed-$seed" --seed "$seed" --resume "${@:3}"
