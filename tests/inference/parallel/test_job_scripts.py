"""What the job scripts ask of stand-ins for Slurm. slurm/try_scripts.sh runs the real thing."""

import os
import re
import shlex
import subprocess

import pytest

from tests.inference.toys import ROOT

STAND_INS = {
    "squeue": "date -d '+1000 seconds' +%FT%T",
    "scontrol": 'echo "$@"',
    # A job's number is its line in the file. It runs at once if its script is piped in.
    "sbatch": 'echo "$@" >> jobs; wc -l < jobs; sh >> ran',
    "fastzdm": 'echo "$@"; exit $STATUS',
}


@pytest.fixture
def submit(tmp_path):
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)

    def submit(line, status=0, restarts=0):
        script, *arguments = line.split()
        job = {
            "SLURM_JOB_ID": "9",
            "SLURM_ARRAY_JOB_ID": "9",
            "SLURM_ARRAY_TASK_ID": "2",
            "SLURM_RESTART_COUNT": str(restarts),
        }
        own = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "LAUNCHER": "env", "STATUS": str(status)}
        command = ["bash", ROOT / "slurm" / f"{script}.sbatch", *arguments]
        done = subprocess.run(command, env=job | own, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        return done.stdout.splitlines()

    return submit


@pytest.mark.parametrize(
    ("line", "command"),
    [
        ("fit r o --max-time 5 --steps 9", "fit r --out o --steps 9 --resume --max-time 5"),
        ("fit r o --resume --max-time=2.5", "fit r --out o --resume --max-time 2.5"),
        ("scan r H0=1:2:3 --force --max-time 5", "scan r H0=1:2:3 --force --max-time 5"),
        (
            "ensembles r o --seed=10 --max-time=5 --resume",
            "fit r --out o/seed-12 --seed 12 --resume --max-time 5",
        ),
    ],
)
def test_no_flag_is_given_twice(line, command, submit):
    assert submit(line) == [command]


@pytest.mark.parametrize(("script", "job"), [("fit", "9"), ("scan", "9"), ("ensembles", "9_2")])
def test_a_requeued_job_keeps_to_its_limit_and_does_not_force_again(script, job, submit):
    command, requeue = submit(f"{script} r o --force --max-time 9999", status=75, restarts=1)
    assert "--resume" in command and "--force" not in command
    assert 800 < int(command.split()[-1]) <= 820 and requeue == f"requeue {job}"
    assert len(submit(f"{script} r o", status=1)) == 1


@pytest.fixture
def campaign(submit, tmp_path):
    (tmp_path / "fastzdm").write_text('#!/bin/sh\nprintf "%s|" "$@"; echo; [ "$4" != bad ]\n')

    def campaign(line):
        command = [ROOT / "slurm" / "campaign.sh", "r", "my out", *shlex.split(line)]
        environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
        return subprocess.run(command, env=environment, cwd=tmp_path, input=b"", check=False)

    return campaign


def test_a_campaign_chains_its_jobs_and_passes_labels_on_as_text(campaign, tmp_path):
    line = "--steps 9 --set H0=70 --model a --label '$(exit) & *' --model b --set=hosts=naive"
    assert campaign(line).returncode == 0
    jobs = (tmp_path / "jobs").read_text().splitlines()
    assert jobs[0].endswith("ensembles.sbatch r my out/a --steps 9 --set H0=70")
    assert jobs[5].endswith("fit.sbatch r my out/b --set H0=70 --set hosts=naive")
    after = ["".join(re.findall(r"afterok:(\S+)", job)) for job in jobs]
    assert after == ["", "1", "2", "", "4", "5", "3:6"]
    compare = (tmp_path / "ran").read_text().splitlines()[-1]
    assert compare.startswith("compare|my out/a|my out/b|--label=$(exit) & *|--label=b|--out|")


@pytest.mark.parametrize(
    "line",
    ["--model a", "--model a --model a", "--model a --model ../b", "--model a --model b --set bad"],
)
def test_a_mistaken_campaign_queues_nothing(line, campaign, tmp_path):
    assert campaign(line).returncode and not (tmp_path / "jobs").exists()
