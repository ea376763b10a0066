#!/bin/bash
# A fit on several nodes, which saves and requeues itself before the time limit.
#
#   sbatch --account=YOURS --partition=YOURS slurm/fit.sbatch RUN OUT [options of fastzdm fit]
#
# Rank 0 only hands out work: 21 ranks are 20 workers, which 40 walkers keep busy.
#SBATCH --job-name=fastzdm-fit
#SBATCH --nodes=2
#SBATCH --ntasks=21
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Load your MPI module and Python environment here.

# Your site's launcher, such as "srun --mpi=pmix" or "mpiexec".
# Killing the other ranks when the first exits could hide its status.
LAUNCHER=${LAUNCHER:-srun --kill-on-bad-exit=0}
# Seconds kept back for saving the chain and writing the report.
MARGIN=${MARGIN:-180}
# srun in Slurm 22.05 and 23.02 does not inherit this from sbatch.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

end=$(date +%s -d "$(SLURM_TIME_FORMAT=standard squeue -h -j "$SLURM_JOB_ID" -o %e)") || exit
seconds=$((end - $(date +%s) - MARGIN))
if ((seconds <= 0)); then
    echo "The time limit must be longer than MARGIN, $MARGIN s" >&2
    exit 2
fi

# --resume starts afresh in an empty folder, so the first start and every later one are alike.
$LAUNCHER fastzdm fit "$1" --out "$2" --resume --max-time "$seconds" "${@:3}"
status=$?

# 75 means saved but not finished. An error is not requeued.
if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
