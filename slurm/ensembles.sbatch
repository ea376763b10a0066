#!/bin/bash
# Independent ensembles as a job array, each with its own seed and folder. No MPI is needed.
# Each saves and requeues itself before the time limit.
#
#   sbatch --account=YOURS --partition=YOURS slurm/ensembles.sbatch RUN OUT [options of fastzdm fit]
#
# When all have ended, join them and compare them by R-hat:
#
#   fastzdm merge OUT/seed-* --out OUT
#
# Your own --seed is added to each ensemble's number, and --max-time can shorten each start.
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
# Seconds kept back for saving and for drawing the results.
MARGIN=${MARGIN:-180}
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# One task's SLURM_JOB_ID is also the whole array's.
task=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
end=$(date +%s -d "$(SLURM_TIME_FORMAT=standard squeue -h -j "$task" -o %e)") || exit
seconds=$((end - $(date +%s) - MARGIN))
if ((seconds <= 0)); then
    echo "The time limit must be longer than MARGIN, $MARGIN s" >&2
    exit 2
fi

run=$1 out=$2 seed=$SLURM_ARRAY_TASK_ID start=--resume options=()
shift 2
while (($#)); do
    case $1 in
        --seed=* | --max-time=*) set -- "${1%%=*}" "${1#*=}" "${@:2}"; continue ;;
        --seed)
            [[ ${2-} =~ ^[0-9]+$ ]] || { echo "--seed needs a whole number" >&2; exit 2; }
            seed=$((SLURM_ARRAY_TASK_ID + 10#$2))
            shift ;;
        --max-time)
            [[ ${2-} =~ ^[0-9]+(\.[0-9]*)?$ ]] || { echo "--max-time needs seconds" >&2; exit 2; }
            ((10#${2%.*} < seconds)) && seconds=$2
            shift ;;
        --force) ((${SLURM_RESTART_COUNT:-0})) || start=--force ;;
        --resume) ;;
        *) options+=("$1") ;;
    esac
    shift
done
# Once cancelled or pre-empted, wait for the save, and leave requeueing to Slurm.
trap 'exit 75' TERM
$LAUNCHER fastzdm fit "$run" --out "$out/seed-$seed" --seed "$seed" "${options[@]}" $start \
    --max-time "$seconds"
status=$?

# 75 means saved but not finished. An error is not requeued.
if ((status == 75)); then
    scontrol requeue "$task"
fi
exit $status
