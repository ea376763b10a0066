#!/bin/bash
# A scan, with its points spread over the ranks.
#
#   sbatch --account=YOURS --partition=YOURS slurm/scan.sbatch RUN log_Emin=36:39:61 --out scan.csv
#
#SBATCH --job-name=fastzdm-scan
#SBATCH --ntasks=9
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
set -u

# Load your MPI module and Python environment here.

# Your site's launcher, such as "srun --mpi=pmix" or "mpiexec".
LAUNCHER=${LAUNCHER:-srun --kill-on-bad-exit=1}
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

$LAUNCHER fastzdm scan "$@"
