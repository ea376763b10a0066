"""What the validation runs share: the paper's sample, stored fits, peaks and figures."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from fastzdm.inference.mcmc.fit import fit
from fastzdm.inference.mcmc.result import load_fit
from fastzdm.likelihood.joint import Likelihood
from fastzdm.parameters import PAPER_PARAMETERS, PRESETS
from fastzdm.report.plots.style import BLUE, GREY, INK, ORANGE, styled
from fastzdm.simulation.simulate import simulate

OUT = Path(__file__).parents[1] / "out" / "validation"
COLOURS = (BLUE, ORANGE, "#2a9d73", "#9b5fb5", GREY, INK)
# The paper's choices. Many of them are not the defaults.
PAPER_SURVEY = {
    "known_faults": False,
    "redshifts": "all",
    "given_widths": False,
    "widths_include_smearing": False,
}
PAPER_IMAGES = {"radius": False, "band_offsets": "paper", "galaxy_counts": "path", "z_outliers": 0}
PAPER_MODEL = {"hosts": "loudas25", "field_redshifts": "galfrb", "galaxy_counts": "path"}
PAPER_PRIORS = dict.fromkeys(PAPER_PARAMETERS, "free") | {"H0": {"min": 60, "max": 80}}
# The same with formulas for the paper's tables of galaxies, which need no public data.
FORMULAS = PAPER_MODEL | {"hosts": "loudas25-fit", "field_redshifts": "galfrb-fit"}


def paper_run(telescopes=("craco",), model=FORMULAS, parameters=PAPER_PRIORS):
    """A run to simulate. A telescope is a name, or the keys of a survey."""
    surveys = [{"telescope": one} if isinstance(one, str) else one for one in telescopes]
    return {
        "format": 2,
        "survey": [PAPER_SURVEY | survey for survey in surveys],
        "model": model,
        "parameters": {"preset": "james26"} | parameters,
    }


def paper_simulation(run, **options):
    """A sample whose free parameters rest at the paper's values, not at the defaults."""
    sample = simulate(run, **options)
    return replace(sample, run=replace(sample.run, fixed=PRESETS["james26"] | sample.run.fixed))


def paper_sample(**options):
    """CRACO at 900 MHz, imaged to DESI Legacy's depth between magnitudes 14 and 22."""
    standard = {"telescope": "zdm:CRAFT_CRACO_900", "magnitudes": (14, 22), "z_outliers": 0}
    return paper_simulation(paper_run(model=PAPER_MODEL), **standard | {"seed": 1} | options)


def with_images(run, **changes):
    return replace(run, images=tuple(replace(images, **changes) for images in run.images))


def fitted(run, name, **options):
    """The fit of this name, which is run only if bench/out does not hold it yet."""
    folder = OUT / name
    if not (folder / "summary.json").exists():
        started = time.process_time()
        fit(Likelihood(run), folder, seed=1, **options)
        print(f"{name}: {time.process_time() - started:.0f} s of CPU")
    result = load_fit(folder)
    print(f"{name}: {result.verdict}")
    return result


def estimates(result):
    """Each parameter's median, and the distances up and down to its 84% and 16% points."""
    low, median, high = np.percentile(result.samples, (16, 50, 84), axis=0)
    return dict(
        zip(result.names, zip(median, high - median, median - low, strict=True), strict=True)
    )


def shown(estimate, digits=None):
    value, up, down = estimate
    digits = digits or max(1, 1 - int(np.floor(np.log10(max(up, down)))))
    return f"{value:.{digits}f} +{up:.{digits}f} -{down:.{digits}f}"


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def peak(x, ln_l):
    """The maximum of a scan, and the distances up and down to where ln L has fallen by a half."""
    fine = np.linspace(x[0], x[-1], 20_001)
    curve = CubicSpline(x, ln_l)(fine)
    best, inside = fine[curve.argmax()], fine[curve > curve.max() - 0.5]
    return best, inside[-1] - best, best - inside[0]


@styled
def save(figure, name, dpi=90):
    """As a PNG of few colours, which is small enough for the docs."""
    from PIL import Image

    OUT.mkdir(parents=True, exist_ok=True)
    path = OUT / f"{name}.png"
    figure.savefig(path, dpi=dpi)
    Image.open(path).convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )
    print(f"wrote {path}")
