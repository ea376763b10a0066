#!/bin/bash
# Runs the three job scripts on a small simulated sample, and checks what they leave.
#
#   slurm/one_node_cluster.sh slurm/try_scripts.sh
set -eu

scripts=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
cd "$work"
echo "Working in $work"
fastzdm simulate --out sample --bursts 100 --seed 1

# Submits a job and waits for it, requeues included. Its log is NAME.log.
run_job() {
    sbatch --nodes=1 --output="$1.log" --open-mode=append "${@:2}"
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

# One minute is Slurm's shortest limit. This margin leaves each start about ten seconds of it.
MARGIN=${MARGIN:-48} run_job fit --ntasks=3 --time=1 "$scripts/fit.sbatch" \
    sample/run.toml fit --steps "${STEPS:=2000}" --seed 1
expect "the fit requeued itself" grep -q "Resuming after step" fit.log
expect "it wrote its report" test -f fit/report.html

run_job ensembles --array=1-2 "$scripts/ensembles.sbatch" sample/run.toml array --steps "$STEPS"
expect "three ranks, requeued, gave the chain of one unbroken process" same_chain fit array/seed-1
expect "the ensembles merge" fastzdm merge array/seed-* --out array

run_job scan --ntasks=3 "$scripts/scan.sbatch" sample/run.toml H0=60:80:21 --out scan.csv
fastzdm scan sample/run.toml H0=60:80:21 --out alone.csv
expect "the scan on three ranks equals that of one process" cmp scan.csv alone.csv

srun --mpi=none --ntasks=2 fastzdm fit sample/run.toml --out refused 2> refused.log || true
expect "a launcher that disagrees with MPI is refused" grep -q "launcher started 2" refused.log
expect "and nothing was written" test ! -e refused

rm -rf "$work"
