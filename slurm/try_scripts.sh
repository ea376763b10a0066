#!/bin/bash
# Runs the three job scripts, and then a campaign, on a small simulated sample, and checks what they
# leave. Name `jobs` or `campaign` to run that part alone.
#
#   slurm/local_cluster.sh slurm/try_scripts.sh
set -eu
: "${STEPS:=400}" "${SECONDS_A_START:=8}"

scripts=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
cd "$work"
echo "Working in $work"
fastzdm simulate --out sample --bursts 30 --seed 1

srun_shell() {
    python -c "import pty, sys; pty.spawn(sys.argv[1:])" srun --pty --ntasks=2 --nodes=1 --wait=0 \
        bash --norc -ic '[[ $SLURM_PROCID != 0 ]] || "$@"; true' - "$@" < /dev/null
}
wait_for_jobs() {
    while [[ -n $(squeue -h) ]]; do sleep 2; done
}
# Submits a job and waits for it, requeues included. Its log is NAME.log.
# It is submitted from an interactive srun shell, whose variables it inherits.
run_job() {
    srun_shell sbatch --output="$1.log" --open-mode=append "${@:2}"
    wait_for_jobs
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

try_jobs() {
    run_job fit --cpus-per-task=1 "$scripts/fit.sbatch" sample/run.toml fit --steps "$STEPS" \
        --seed 1 --force --max-time "$SECONDS_A_START"
    expect "the fit requeued itself" grep -q "Resuming after step" fit.log
    expect "it wrote its report" test -f fit/report.html

    run_job ensembles --array=1-2 "$scripts/ensembles.sbatch" sample/run.toml array --steps "$STEPS"
    expect "two nodes, requeued, gave the chain of one unbroken process" same_chain fit array/seed-1
    expect "the ensembles merge" fastzdm merge array/seed-* --out array

    job=$(sbatch --parsable --array=1 --output=cancelled.log "$scripts/ensembles.sbatch" \
        sample/run.toml cancelled --checkpoint-every 0)
    while [[ ! -d cancelled/seed-1/checkpoints && -n $(squeue -h) ]]; do sleep 1; done
    expect "status sees a fit run" grep -q " running " <(fastzdm status cancelled)
    scancel "$job"
    wait_for_jobs
    expect "a cancelled ensemble saves itself" grep -q "stopped by SIGTERM" cancelled.log
    expect "and is then cut off" grep -q " cut off " <(fastzdm status cancelled)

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
}

# Two models by two seeds. Each job has a limit of three minutes, and keeps most of that back.
try_campaign() {
    SEEDS=${SEEDS:-1-2} SBATCH_TIMELIMIT=3 MARGIN=$((180 - SECONDS_A_START)) \
        "$scripts/campaign.sh" sample/run.toml "the campaign" \
        --effective-samples $((20 * STEPS)) --parameters H0,gamma,mu_host \
        --model schechter --label "Schechter & co., 100%" \
        --model power-law --label "Power law" --set energy=power-law --set gamma=-1
    wait_for_jobs
    cd "the campaign"
    tail -n 4 logs/*.log
    fastzdm status | tee status.log
    for log in logs/*-[12].log; do
        expect "$log met its time limit" grep -q "stopped by the time limit" "$log"
    done
    expect "all six fits have converged, and have their checks and reports" \
        test "$(grep -cE "  converged +(passed|FAILED) +yes " status.log)" = 6
    cat models.tex
    expect "the table has the labels" grep -qF 'Schechter \& co., 100\%' models.tex
    expect "and a Bayes factor" grep -qF '\pm' models.tex
    expect "the figure is there" test -s models.pdf
    cd ..
}

for part in ${*:-jobs campaign}; do
    "try_$part"
done
rm -rf "$work"
