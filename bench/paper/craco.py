"""The fit to 1,000 simulated bursts at 0.5 arcsec, and that to their confident hosts alone.

python -m bench.paper.craco

The sample is the paper's: CRACO at 900 MHz, `loudas25` hosts, DESI Legacy depth, magnitudes 14 to
22, 10" square cut-outs and no redshifts. As there, the fit makes no correction for the cut-out. The
paper lists 440 field galaxies, which at the density of its 30" sample need five times that area.
"""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from bench.paper.tools import estimates, fitted, paper_sample, print_row, save, shown, with_images
from fastzdm.classic import Classic, confident_run
from fastzdm.parameters import PARAMETERS
from fastzdm.report.plots.posterior import corner_plot
from fastzdm.report.plots.style import styled

STEPS = 1200


def confident_hosts():
    """Runs with the chosen galaxies' redshifts, and with the same bursts' true redshifts.

    As in the paper, hosts too bright for the catalogue count as identified.
    """
    sample = paper_sample(box=10, redshifts="all")
    run = confident_run(sample.run, 0.95, Classic(p_unseen=0.1), sample.truth, corrected=False)
    (survey,), bright = run.surveys, np.count_nonzero(sample.truth["mag"] < 14)
    true_z = sample.truth["z"][np.isin(sample.truth["frb"], survey.bursts.name)].data
    wrong = np.count_nonzero(survey.bursts.z != true_z)
    print(f"{len(true_z)} hosts, {wrong} of them wrong; {bright} with m < 14")
    return run, replace(run, surveys=(replace(survey, bursts=replace(survey.bursts, z=true_z)),))


@styled
def correlations(result):
    matrix, labels = np.corrcoef(result.samples.T), [PARAMETERS[n].label for n in result.names]
    figure = Figure(figsize=(6.2, 5.8), layout="constrained")
    axes = figure.add_subplot(title="Pearson correlation, %")
    axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    for (row, column), value in np.ndenumerate(matrix):
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(column, row, round(100 * value), ha="center", va="center", color=colour)
    axes.set_xticks(range(len(labels)), labels, rotation=60, ha="right")
    axes.set_yticks(range(len(labels)), labels)
    return figure


def main():
    sample = paper_sample(box=10)
    listed = np.count_nonzero(sample.truth["host_row"] >= 0)
    print(f"{listed} listed hosts, {len(sample.run.images[0].candidates) - listed} field galaxies")
    joint = fitted(with_images(sample.run, region=None), "craco-joint", steps=STEPS)
    names = ("craco-confident", "craco-confident-true-z")
    confident = [
        estimates(fitted(run, name, steps=STEPS))
        for run, name in zip(confident_hosts(), names, strict=True)
    ]
    print_row("parameter", "truth", "joint", "confident", "confident, true redshifts")
    for name, estimate in estimates(joint).items():
        alone = (shown(found[name]) if name in found else "" for found in confident)
        print_row(name, sample.values[name], shown(estimate), *alone)
    save(corner_plot(joint.samples, joint.names, sample.values), "craco-corner", dpi=62)
    save(correlations(joint), "craco-correlations")


if __name__ == "__main__":
    main()
