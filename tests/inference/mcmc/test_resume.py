"""Nothing is lost or overwritten, and a broken run equals an unbroken one."""

import errno
import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fastzdm import FastzdmWarning, InputError, fit, load_fit, merge
from fastzdm.datatypes.run import SamplerSettings, Uniform
from tests.inference.toys import PRIORS, Toy, normal

pytestmark = pytest.mark.filterwarnings("ignore:the chain has not converged")


@pytest.fixture(scope="module")
def unbroken():
    return fit(Toy(), steps=220)


def interrupted(action, batch=30):
    """A toy that does something else as well, at one of its batches."""
    calls = iter(range(10**9))

    def ln_likelihood(points):
        if next(calls) == batch:
            action()
        return normal(points)

    return Toy(ln_likelihood)


def crash(folder):
    with pytest.raises(ZeroDivisionError):
        fit(interrupted(lambda: 1 / 0), folder, steps=220, checkpoint_every=0)
    return sorted((folder / "checkpoints").iterdir())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_extending_before_at_and_after_each_tuning(unbroken, tmp_path):
    for steps in (1, 16, 17, 18, 34, 50, 51, 52, 68, 85, 86, 102, 103, 135, 220):
        result = fit(Toy(), tmp_path, steps=steps, resume=True)
    assert np.array_equal(result.chain, unbroken.chain)
    assert result.summary == unbroken.summary == load_fit(tmp_path).summary
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["chain.h5", "summary.json"]


def test_fewer_steps_never_shorten_a_chain(tmp_path):
    fit(Toy(), tmp_path, steps=10)
    assert len(fit(Toy(), tmp_path, steps=5, resume=True).chain) == 10


def test_options_and_a_drawn_seed_carry_over(tmp_path):
    toy = Toy(sampler=SamplerSettings(walkers=12, steps=50))
    with pytest.warns(FastzdmWarning, match="stopped by the time limit"):
        first = fit(toy, tmp_path, steps=8, walkers=8, ensembles=2, max_time=0)
    assert first.stopped == "the time limit" and len(first.chain) == 1
    whole = fit(toy, steps=8, walkers=8, ensembles=2, seed=first.summary["seeds"][0])
    assert np.array_equal(fit(toy, tmp_path, resume=True).chain, whole.chain)


def test_until_converged_stops_at_the_same_step_after_a_break(tmp_path):
    whole = fit(Toy(), steps=5000, until_converged=True)
    fit(Toy(), tmp_path, steps=len(whole.chain) - 7)
    for _ in range(2):
        again = fit(Toy(), tmp_path, steps=5000, until_converged=True, resume=True)
        assert np.array_equal(again.chain, whole.chain)


@pytest.mark.parametrize("asked", [{"until_converged": True}, {"effective_samples": 900}])
@pytest.mark.parametrize("in_run_file", [False, True])
def test_resuming_stops_as_the_chain_was_to_unless_steps_are_given(asked, in_run_file, tmp_path):
    toy = Toy(sampler=SamplerSettings(12, 5000, 1, **(asked if in_run_file else {})))
    with pytest.warns(FastzdmWarning, match="stopped by"):
        fit(toy, tmp_path, max_time=0, **({} if in_run_file else asked))
    steps = len(fit(toy, **asked).chain)
    assert len(fit(toy, tmp_path, resume=True).chain) == steps < 1000
    with pytest.warns(FastzdmWarning, match="stopped by"):
        fit(toy, tmp_path, resume=True, steps=steps + 100, max_time=0)
    assert len(fit(toy, tmp_path, resume=True).chain) == steps + 100


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_takes_its_course_once_the_chain_is_saved(number, unbroken, tmp_path):
    previous = signal.signal(number, signal.default_int_handler)
    try:
        with pytest.warns(FastzdmWarning, match="stopped by"), pytest.raises(KeyboardInterrupt):
            fit(interrupted(lambda: signal.raise_signal(number)), tmp_path, steps=220)
    finally:
        signal.signal(number, previous)
    saved = load_fit(tmp_path).chain
    assert 5 < len(saved) <= 30 and np.array_equal(saved, unbroken.chain[: len(saved)])


def test_a_running_fit_can_be_read_and_keeps_a_second_out(unbroken, tmp_path):
    def visit():
        seen.append(load_fit(tmp_path).chain)
        with pytest.raises(InputError, match=f"in use by process {os.getpid()}"):
            fit(Toy(), tmp_path, force=True)

    seen = []
    fit(interrupted(visit), tmp_path, checkpoint_every=0)
    assert len(seen[0]) > 5 and np.array_equal(seen[0], unbroken.chain[: len(seen[0])])


def test_checkpoints_do_not_grow_with_the_chain(tmp_path):
    fit(Toy(), tmp_path, steps=150)
    with pytest.raises(ZeroDivisionError):
        fit(interrupted(lambda: 1 / 0), tmp_path, steps=220, resume=True, checkpoint_every=0)
    sizes = [path.stat().st_size for path in (tmp_path / "checkpoints").iterdir()]
    assert len(sizes) > 10 and max(sizes) < 1.05 * min(sizes)


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: os.truncate(path, 2000)])
def test_a_bad_segment_costs_only_the_steps_from_it_on(harm, unbroken, tmp_path):
    harm(crash(tmp_path)[6])
    with pytest.warns(FastzdmWarning, match="the chain ends at step 6"):
        assert np.array_equal(fit(Toy(), tmp_path, resume=True).chain, unbroken.chain)


def test_a_full_disk_leaves_the_last_checkpoint_whole(unbroken, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fit(Toy(), tmp_path, steps=10)
    filling = interrupted(lambda: monkeypatch.setattr(os, "fsync", full), batch=9)
    with pytest.raises(InputError, match=r"No space left.*--resume"):
        fit(filling, tmp_path, steps=220, resume=True, checkpoint_every=0)
    monkeypatch.undo()
    assert len(load_fit(tmp_path).chain) == 18 and not list(tmp_path.rglob("*.part"))
    assert np.array_equal(fit(Toy(), tmp_path, resume=True).chain, unbroken.chain)


def test_a_failed_open_is_not_taken_for_an_empty_chain(tmp_path, monkeypatch):
    def failing(path):
        raise OSError(errno.EIO, "Input/output error", str(path))

    fit(Toy(), tmp_path, steps=10)
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"chain\.h5: cannot be"):
        patch.setattr(Path, "read_bytes", failing)
        fit(Toy(), tmp_path, steps=20, resume=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "options", "named"),
    [
        ({"checksums": {"survey.ecsv": "b"}}, {}, "survey.ecsv has changed"),
        ({"fixed": {"dm_halo": 50}}, {}, "parameters.dm_halo was .* and is now 50"),
        ({"priors": PRIORS | {"H0": Uniform(50, 80)}}, {}, "parameters.H0.min was 60"),
        ({"priors": dict(reversed(PRIORS.items()))}, {}, "order of the free parameters"),
        ({"settings": {"model": {"hosts": "naive"}}}, {}, "model.hosts was not set"),
        ({"sampler": SamplerSettings(14, 50, 1)}, {}, "sampler.walkers was 12 and is now 14"),
        ({}, {"seed": 2}, "sampler.seed was 1 and is now 2"),
        ({}, {"temperature": 2}, "sampler.temperature"),
        ({"function": lambda points: normal(points) + 1}, {}, "ln L now differs by up to 1"),
    ],
)
def test_a_change_is_refused_by_name(change, options, named, tmp_path):
    same = {"checksums": {"survey.ecsv": "a"}}
    fit(Toy(**same), tmp_path, steps=3)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=named):
        fit(Toy(**same | change), tmp_path, steps=6, resume=True, **options)
    assert contents(tmp_path) == before


def test_data_may_move(tmp_path):
    toy = Toy(settings={"survey": [{"file": "/old/a.csv"}]})
    fit(toy, tmp_path, steps=3)
    toy.run = replace(toy.run, settings={"survey": [{"file": "/new/a.csv"}]})
    assert len(fit(toy, tmp_path, steps=6, resume=True).chain) == 6


def test_only_force_overwrites_and_only_once_the_new_fit_can_start(tmp_path):
    crash(tmp_path)
    (tmp_path / "figures").mkdir()
    for name in ("report.html", "figures/corner.png", "figures/mine.png"):
        (tmp_path / name).write_text("old")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"(?s)already holds .*--force"):
        fit(Toy(), tmp_path)
    with pytest.raises(InputError, match="possible at only"):
        fit(Toy(lambda points: np.full(len(points), -np.inf)), tmp_path, force=True)
    assert contents(tmp_path) == before
    fit(Toy(), tmp_path, steps=4, force=True)
    left = {path.name for path in contents(tmp_path) if not path.name.startswith(".")}
    assert left == {"chain.h5", "summary.json", "report.html", "corner.png", "mine.png"}


def test_merged_fits_are_the_ensembles_of_one_and_can_be_extended(tmp_path):
    for seed in (5, 6):
        fit(Toy(), tmp_path / str(seed), steps=25, seed=seed)
    merged = merge([tmp_path / "5", tmp_path / "6"], tmp_path / "all")
    together = fit(Toy(), steps=30, seed=5, ensembles=2)
    assert merged.summary["seeds"] == [5, 6] and np.array_equal(merged.chain, together.chain[:25])
    assert np.array_equal(fit(Toy(), tmp_path / "all", steps=30, resume=True).chain, together.chain)
    with pytest.raises(InputError, match="already holds"):
        merge([tmp_path / "5", tmp_path / "6"], tmp_path / "all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1}, "the same chain"),
        ({"temperature": 2}, "not a fit of the same run.*temperature"),
    ],
)
def test_unlike_fits_are_not_merged(options, message, tmp_path):
    fit(Toy(), tmp_path / "a", steps=3)
    fit(Toy(), tmp_path / "b", **{"steps": 3, "seed": 2} | options)
    with pytest.raises(InputError, match=message):
        merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all")
