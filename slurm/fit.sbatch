#!/bin/bash
# A fit on several nodes, which saves and requeues itself before the time limit.
#
#   sbatch --account=YOURS --partition=YOURS slurm/fit.sbatch RUN OUT [options of fastzdm fit]
#
# One rank a node, with a thread for each CPU. `fastzdm profile RUN` recommends these numbers and
# the --walkers that fill them. Your own --max-time can shorten each start.
#SBATCH --job-name=fastzdm-fit
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=10
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Load your MPI module and Python environment here.

# Your site's launcher, such as "srun --mpi=pmix" or "mpiexec".
# Killing the other ranks when the first exits could hide its status.
LAUNCHER=${LAUNCHER:-srun --kill-on-bad-exit=0 --wait=0}
# Seconds kept back for saving and for drawing the results.
MARGIN=${MARGIN:-180}
# srun in Slurm 22.05 and 23.02 does not inherit this from sbatch.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

end=$(date +%s -d "$(SLURM_TIME_FORMAT=standard squeue -h -j "$SLURM_JOB_ID" -o %e)") || exit
seconds=$((end - $(date +%s) - MARGIN))
if ((seconds <= 0)); then
    echo "The time limit must be longer than MARGIN, $MARGIN s" >&2
    exit 2
fi

# --resume starts afresh if nothing is saved, so the first start and every later one are alike.
start=--resume
arguments=(fit "$1" --out "$2")
shift 2
while (($#)); do
    case $1 in
        --max-time=*) set -- --max-time "${1#*=}" "${@:2}"; continue ;;
        --max-time)
            [[ ${2-} =~ ^[0-9]+(\.[0-9]*)?$ ]] || { echo "--max-time needs seconds" >&2; exit 2; }
            ((10#${2%.*} < seconds)) && seconds=$2
            shift ;;
        --force) ((${SLURM_RESTART_COUNT:-0})) || start=--force ;;
        --resume) ;;
        *) arguments+=("$1") ;;
    esac
    shift
done
# Once cancelled or pre-empted, wait for the save, and leave requeueing to Slurm.
trap 'exit 75' TERM
$LAUNCHER fastzdm "${arguments[@]}" $start --max-time "$seconds"
status=$?

# 75 means saved but not finished. An error is not requeued.
if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
