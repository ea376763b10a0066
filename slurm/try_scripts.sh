#!/bin/bash
# Runs the three job scripts on a small simulated sample, and checks what they leave.
#
#   slurm/local_cluster.sh slurm/try_scripts.sh
set -eu

scripts=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
cd "$work"
echo "Working in $work"
fastzdm simulate --out sample --bursts 30 --seed 1

srun_shell() {
    python -c "import pty, sys; pty.spawn(sys.argv[1:])" srun --pty --ntasks=2 --nodes=1 --wait=0 \
        bash --norc -ic '[[ $SLURM_PROCID != 0 ]] || "$@"; true' - "$@" < /dev/null
}
# Submits a job and waits for it, requeues included. Its log is NAME.log.
# It is submitted from an interactive srun shell, whose variables it inherits.
run_job() {
    srun_shell sbatch --output="$1.log" --open-mode=append "${@:2}"
    while [[ -n $(squeue -h) ]]; do sleep 2; done
    cat "$1.log"
}
expect() {
    "${@:2}" || { echo "FAILED: $1" >&2; exit 1; }
    echo "ok: $1"
}
same_chain() {
    python -c "import sys, fastzdm
a, b = (fastzdm.load_fit(folder).chain for folder in sys.argv[1:])
sys.exit(a.tolist() != b.tolist())" "$@"
}

run_job fit --cpus-per-task=1 "$scripts/fit.sbatch" sample/run.toml fit --steps "${STEPS:=400}" \
    --seed 1 --force --max-time "${SECONDS_A_START:=8}"
expect "the fit requeued itself" grep -q "Resuming after step" fit.log
expect "it wrote its report" test -f fit/report.html

run_job ensembles --array=1-2 "$scripts/ensembles.sbatch" sample/run.toml array --steps "$STEPS"
expect "two nodes, requeued, gave the chain of one unbroken process" same_chain fit array/seed-1
expect "the ensembles merge" fastzdm merge array/seed-* --out array

scan=(sample/run.toml H0=60:80:40)
run_job scan --nodes=2 --ntasks=3 "$scripts/scan.sbatch" "${scan[@]}" --out scan.csv --max-time 0
expect "the scan requeued itself" grep -q "Resuming after" scan.log
srun_shell fastzdm scan "${scan[@]}" --out alone.csv
expect "on three ranks it equals one typed in an srun shell" cmp scan.csv alone.csv

srun --nodes=2 fastzdm fit sample/run.toml --out waited --steps 5
expect "WaitTime does not cut the report short" test -f waited/report.html

srun --mpi=none --nodes=2 --ntasks=2 fastzdm fit sample/run.toml --out refused 2> refused.log || true
expect "a launcher that disagrees with MPI is refused" grep -q "launcher started 2" refused.log
expect "and nothing was written" test ! -e refused

rm -rf "$work"
