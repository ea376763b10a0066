"""The bias of the shortest run, on simulated samples that each have one flaw of real data.

python -m bench.calibration.flaws [WORD ...]    # only the cases that have these words

A sample is cut into tables of 100 bursts, each read as a user's would be, with the parameters that
`fastzdm init` frees. The bias is the shift in the peak of their mean ln L, over the error of one
such fit. Both allow for the prior, as a normal of the same variance about the truth.

A survey in which every burst has a redshift would be asked which were reported. These are complete
and say so, and "asked" is of a question about the flaw.
"""

import sys
import tempfile
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table

from bench.paper.tools import print_row
from fastzdm import InputError, Likelihood, simulate
from fastzdm.api import read_run
from fastzdm.datatypes.survey import Bursts
from fastzdm.io.runs.run_files import STARTER
from fastzdm.physics.radio.detection import smearing

BURSTS, PER_FIT = 20_000, 100
DSA, CHIME = "zdm:DSA", "zdm:CHIME_decbin_3_of_6"
LIST = {"likelihood": "conditional"}
FULL, CONDITIONAL, REPEATERS, WITH_IMAGES = (
    tomllib.loads("".join((STARTER / f"{name}.toml").read_text() for name in names))
    for names in (
        ["from_table/full"],
        ["from_table/conditional"],
        ["from_table/full", "from_table/repeaters"],
        ["run"],
    )
)


def drawn(telescope, bursts=BURSTS, seed=1, run=None, **values):
    """A sample, and its table as an observer would keep it."""
    values = {"p_wrong": 0} | values
    options = {"bursts": bursts, "images": False, "redshifts": "all", "seed": seed}
    sample = simulate(run, telescope=None if run else telescope, values=values, **options)
    survey = sample.run.surveys[0]
    found = survey.bursts
    table = {"frb": found.name, "DM": found.dm, "DM_ISM": found.dm_ism, "z": found.z}
    table |= {"SNR": found.snr_ratio * survey.telescope.snr_threshold, "width": found.width}
    return sample, Table(table | {"B": found.beam, "NREP": found.repeats})


def in_tables(table, keys, sections):
    """Each hundred rows read on their own, since some defaults follow from the table."""
    if "likelihood" not in keys:
        keys = keys | {"reported": "all"}
    runs = [
        read_run({"survey": [{"file": table[start : start + PER_FIT], **keys}], **sections})
        for start in range(0, len(table), PER_FIT)
    ]
    alike = {}
    for survey in (survey for run in runs for survey in run.surveys):
        alike.setdefault(survey.name, []).append(survey)
    joined = (
        replace(s[0], bursts=Bursts.joined([one.bursts for one in s])) for s in alike.values()
    )
    return replace(runs[0], surveys=tuple(joined))


def survey_case(telescope, flaw=None, answer=None, **values):
    sample, table = drawn(telescope, **values)
    if flaw:
        flaw(table, sample, np.random.default_rng(2))
    keys = {"telescope": telescope}
    return sample.values, lambda more: in_tables(table, keys | more, FULL), answer


def smeared(table, sample, rng):
    telescope = sample.run.surveys[0].telescope
    added = telescope.time_resolution**2 + smearing(telescope, table["DM"]) ** 2 / 3
    table["width"] = np.sqrt(table["width"] ** 2 + added)


def far_hosts_missed(table, sample, rng):
    table["z"][rng.random(len(table)) < np.clip((table["z"] - 0.3) / 0.7, 0, 1)] = np.nan


def doubtful_hosts(table, sample, rng):
    table["p_association"] = np.where(rng.random(len(table)) < 0.2, 0.6, 1)
    wrong = rng.random(len(table)) > table["p_association"]
    table["z"][wrong] = rng.choice(table["z"], wrong.sum())


def own_foregrounds(seed=3):
    rng = np.random.default_rng(seed)
    lines = {"frb": [f"L{k}" for k in range(20)], "DM": [500] * 20, "DM_ISM": [40] * 20}
    lines |= {"DM_halo": rng.uniform(20, 120, 20), "DM_foreground": [0] * 18 + [150, 300]}
    sample, table = drawn(None, run={"survey": [{"file": lines, "telescope": DSA}]})
    found = sample.run.surveys[0].bursts
    table["DM_halo"], table["DM_foreground"] = found.dm_halo, found.dm_foreground
    free = {name: prior for name, prior in FULL["parameters"].items() if name != "dm_halo"}
    return sample.values, lambda _: in_tables(table, {"telescope": DSA}, {"parameters": free}), None


def thresholds():
    lines = {"frb": ["L0", "L1"], "DM": [500] * 2, "DM_ISM": [40] * 2, "THRESH": [0.5, 2.0]}
    own = {"thresholds": "own"}
    sample, table = drawn(None, run={"survey": [{"file": lines, "telescope": "craco", **own}]})
    survey = sample.run.surveys[0]
    table["THRESH"] = survey.bursts.threshold_ratio * survey.telescope.fluence_threshold
    return sample.values, lambda more: in_tables(table, {"telescope": "craco"} | more, FULL), own


def repeats():
    block = {"telescope": CHIME}
    sample, table = drawn(None, run={"survey": [block], "model": {"repeaters": True}})
    del table["z"]
    free = {n: prior for n, prior in REPEATERS["parameters"].items() if "width" not in n}
    sections = {"parameters": free}
    return sample.values, lambda more: in_tables(table, block | more, sections), {"repeaters": True}


def list_case(telescopes, answer=None, **values):
    parts = [drawn(t, BURSTS // len(telescopes), k, **values) for k, t in enumerate(telescopes)]
    columns = ("DM", "DM_ISM", "z")
    table = Table({name: np.ravel([t[name] for _, t in parts], "F") for name in columns})
    table["frb"] = [f"B{row}" for row in range(len(table))]
    if not answer:
        table["telescope"] = np.resize(telescopes, len(table))
    # A list holds p_wrong at its bound unless some hosts are wrong, and f_d stands for the gas.
    free = {name: prior for name, prior in CONDITIONAL["parameters"].items() if name != "f_d"}
    sections = {"parameters": {n: p for n, p in free.items() if n != "p_wrong"} | {"H0": "free"}}
    return parts[0][0].values, lambda more: in_tables(table, LIST | more, sections), answer


def image_case(folder, flaw=None, answer=None, **options):
    """The fields are clustered, as the shortest run takes them to be."""
    sample = simulate(bursts=BURSTS, seed=4, values={"p_wrong": 0}, clustered=True, **options)
    folder = Path(tempfile.mkdtemp(dir=folder))
    sample.write(folder)
    galaxies = Table.read(folder / "candidates.csv")
    places = Table.read(folder / "localisations.csv")
    if flaw:
        flaw(galaxies, places)
    images = {"localisations": places, "candidates": galaxies, "depth": "desi-legacy"}
    document = {
        "survey": [{"file": folder / "survey.ecsv"}],
        "parameters": WITH_IMAGES["parameters"],
    }
    return sample.values, lambda more: read_run(document | {"images": [images | more]}), answer


def in_i_band(galaxies, places):
    galaxies["mag"] -= 0.28
    galaxies.rename_column("mag", "mag_i")


def cases(folder):
    yield "no flaw", lambda: survey_case("craco")
    yield "no flaw, on a telescope with fine sampling", lambda: survey_case(DSA)
    yield "widths three times the model's", lambda: survey_case("craft-ics", mu_width=0.5)
    yield "widths include the smearing", lambda: survey_case("craco", smeared)
    yield "far hosts' redshifts missing", lambda: survey_case(DSA, far_hosts_missed)
    yield "one wrong host in 100", lambda: survey_case(DSA, p_wrong=0.01)
    yield "a fifth of the hosts 60% sure", lambda: survey_case(DSA, doubtful_hosts)
    yield "halo and foreground DMs of their own", own_foregrounds
    yield "thresholds that differ fourfold", thresholds
    yield "repeating sources", repeats
    yield "a list from DSA", lambda: list_case([DSA], {"telescope": DSA})
    yield "a list that names three telescopes", lambda: list_case([DSA, CHIME, "craft-ics", DSA])
    yield (
        "a list from DSA, of another population",
        lambda: list_case([DSA], {"telescope": DSA}, gamma=-1.12, log_Emax=40.9, n_sfr=2.88),
    )
    yield "images with no flaw", lambda: image_case(folder, redshifts="best")
    yield "images in the i band", lambda: image_case(folder, in_i_band, redshifts="best")
    yield (
        "images with photometric redshifts, 5% wrong",
        lambda: image_case(folder, redshifts="all", z_error=0.05),
    )
    yield "images that end at 3 sigma, unstated", lambda: image_case(folder, error=5.0, radius=15.0)


def biases(run, truth):
    like = Likelihood(run)
    true = np.array([truth[name] for name in like.free])
    low, high = np.transpose([(prior.low, prior.high) for prior in run.priors.values()])
    precision = np.diag(12 / (high - low) ** 2)
    share, steps = PER_FIT / sum(len(s.bursts) for s in run.surveys), np.diag(1e-3 * (high - low))

    def height(x):
        return share * like.batch([x])[0] - (x - true) @ precision @ (x - true) / 2

    best, error = true, None
    for _ in range(20):
        slopes = (like.batch_terms(best + steps) - like.batch_terms(best - steps)) / 2
        slopes /= np.diag(steps)[:, None]
        covariance = np.linalg.inv(share * slopes @ slopes.T + precision)
        error = np.sqrt(np.diag(covariance)) if error is None else error
        step = covariance @ (share * slopes.sum(axis=1) - precision @ (best - true))
        trials = [np.clip(best + f * step, low + 2 * np.diag(steps), high) for f in (0, 0.5, 1, 2)]
        last, best = best, max(trials, key=height)
        if (np.abs(best - last) < 0.01 * error).all():
            break
    return dict(zip(like.free, (best - true) / error, strict=True))


def main():
    warnings.simplefilter("ignore")
    print_row("sample", "asked", "largest bias, in errors")
    with tempfile.TemporaryDirectory() as folder:
        for label, case in cases(folder):
            if not all(word in label for word in sys.argv[1:]):
                continue
            truth, read, answer = case()
            try:
                run, asked = read({}), "no"
            except InputError:
                if not answer:
                    raise
                run, asked = read(answer), "yes"
            name, bias = max(biases(run, truth).items(), key=lambda pair: abs(pair[1]))
            print_row(label, asked, f"{bias:+.2f} in `{name}`")


if __name__ == "__main__":
    main()
