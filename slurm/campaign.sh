#!/bin/bash
# Submits every model with several seeds, and the jobs that end in one table and one figure.
#
#   slurm/campaign.sh RUN OUT [options of every fit] [--parameters H0,gamma] \
#       --model NAME [--label TEXT] [options of its fits, such as --set hosts=naive] --model ...
#
# A model's seeds are merged into OUT/NAME, which is fitted to its end and reported. `compare` then
# writes OUT/models.tex and OUT/models.pdf. `fastzdm status OUT` shows the way there.
#
# Run it with your Python environment loaded. sbatch takes the account, partition and time limit
# from SBATCH_ACCOUNT, SBATCH_PARTITION and SBATCH_TIMELIMIT.
set -eu

# As sbatch's --array takes them.
SEEDS=${SEEDS:-1-3}
# For each fit.
CPUS=${CPUS:-1}

refuse() { echo "error: $1" >&2; exit 2; }
(($# > 2)) || refuse "give RUN, OUT and two or more --model NAME"
scripts=$(dirname "$0") run=$1 out=$2
shift 2

# An option belongs to the model before it, and those before the first (-1) to all.
names=() labels=() shown=() force=() words=() owners=()
while (($#)); do
    [[ $1 == --*=* ]] && set -- "${1%%=*}" "${1#*=}" "${@:2}"
    model=$((${#names[@]} - 1))
    case $1 in
        --model)
            [[ ${2-} =~ ^[[:alnum:]][[:alnum:]_.+-]*$ && $2 != logs && " ${names[*]} " != *" $2 "* ]] ||
                refuse "each --model needs a name of its own, for its folder: '${2-}' will not do"
            names+=("$2") labels+=("--label=$2")
            shift ;;
        --label)
            ((model >= 0 && $# > 1)) || refuse "--label TEXT follows its --model"
            labels[model]=--label=$2
            shift ;;
        --parameters) shown=("$1" "${2-}"); shift ;;
        --force) force=(--force) ;;
        *) words+=("$1") owners+=("$model") ;;
    esac
    shift
done
((${#names[@]} > 1)) || refuse "give two or more --model NAME; for one, use ensembles.sbatch"
for file in "$out"/models.{tex,pdf}; do
    [[ ! -e $file || ${force[*]} ]] || refuse "$file exists: move it away to write it again"
done

# Sets `options` to those of a model's fits, and `sets` to the --set among them.
choose() {
    local k
    options=() sets=()
    for k in "${!words[@]}"; do
        ((owners[k] == -1 || owners[k] == $1)) || continue
        options+=("${words[k]}")
        [[ ${words[k]} != --set ]] || sets+=(--set "${words[k + 1]-}")
    done
}
# Prints the job's number. A job whose forerunner has failed is cancelled.
submit() {
    local job
    job=$(sbatch --parsable --kill-on-invalid-dep=yes --cpus-per-task="$CPUS" \
        --output="$out/logs/%x.log" --open-mode=append "$@") && echo "${job%;*}"
}
# The same for one command, which is given after the job's name and forerunners.
submit_command() {
    submit --job-name="$1" --dependency="afterok$2" <<< "#!/bin/bash"$'\n'"$3"
}

# A mistake in any model shows before anything is queued.
for model in "${!names[@]}"; do
    choose "$model"
    fastzdm check "$run" "${sets[@]}" > /dev/null
done

mkdir -p "$out/logs"
fitted=
for model in "${!names[@]}"; do
    choose "$model"
    name=${names[model]} folder=$out/${names[model]} after=()
    if [[ -e $folder/chain.h5 && ! ${force[*]} ]]; then
        echo "$name is merged already, and is only continued"
    else
        job=$(submit --job-name="$name" --array="$SEEDS" --output="$out/logs/%x-%a.log" \
            "$scripts/ensembles.sbatch" "$run" "$folder" "${options[@]}" "${force[@]}")
        job=$(submit_command "$name-merge" ":$job" \
            "fastzdm merge ${folder@Q}/seed-* --out ${folder@Q} --run ${run@Q} ${force[*]}")
        after=(--dependency="afterok:$job")
    fi
    # Seeds that have each converged may need more steps together.
    fitted+=:$(LAUNCHER=${LAUNCHER:-env} submit --job-name="$name" --nodes=1 "${after[@]}" \
        "$scripts/fit.sbatch" "$run" "$folder" "${sets[@]}")
done
compare=("${names[@]/#/"$out/"}" "${labels[@]}" "${shown[@]}" "${force[@]}")
compare+=(--out "$out/models.tex" --plot "$out/models.pdf")
job=$(submit_command models "$fitted" "fastzdm compare ${compare[*]@Q}")
echo "Job $job will write $out/models.tex. Until then: fastzdm status ${out@Q}"
