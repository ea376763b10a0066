"""Cumulative host magnitudes: the truth, the joint posterior and classic PATH.

python -m bench.paper.magnitudes

The samples are the paper's, at 0.5" and 30", and at the true parameters. How many hosts classic
PATH is confident of depends on the density P(x|U) of an unseen host's position. Ours is one over
the searched area; 1/400 per arcsec^2 comes nearer to the paper's counts, 537 and none.
"""

from dataclasses import replace

import numpy as np

from bench.paper.tools import COLOURS, paper_sample, print_row, save, with_images
from fastzdm.classic import Classic, classic_path
from fastzdm.likelihood.joint import Likelihood
from fastzdm.report.plots.style import panels, styled

FIELDS = {'0.5"': {"error": 0.5, "box": 10}, '30"': {"error": 30, "radius": 120}}


def weightings(sample):
    """Each analysis's weight on each candidate."""
    images = sample.run.images[0]
    image = images.candidates.image
    row = np.arange(len(image)) - np.searchsorted(image, image)
    path = classic_path(images, Classic(p_unseen=0.1)).p_host
    box_of_400 = Classic(p_unseen=0.1, radius=np.sqrt(400 / np.pi))
    fixed_area = classic_path(replace(images, region=None), box_of_400).p_host

    def joint(**changes):
        return np.asarray(Likelihood(with_images(sample.run, **changes)).candidates()["p_host"])

    return {
        "truth": (row == np.asarray(sample.truth["host_row"])[image]).astype(float),
        "joint": joint(),
        "PATH, weighted": path,
        "PATH, confident": (path > 0.95).astype(float),
        "PATH, confident, P(x|U) = 1/400": (fixed_area > 0.95).astype(float),
        "joint, no correction": joint(region=None),
        "joint, density 10% low": joint(density_scale=0.9),
    }


def excess(candidates, weights, truth):
    """Hosts of magnitude 18 to 21 beyond the true number, and its error, as shares of that."""
    inside = (candidates.mag > 18) & (candidates.mag < 21)
    per_burst = np.bincount(candidates.image, (weights - truth) * inside)
    error = per_burst.std() * np.sqrt(len(per_burst))
    return f"{per_burst.sum() / truth[inside].sum():+.1%} ± {error / truth[inside].sum():.1%}"


@styled
def main():
    figure, axes = panels(2, 2, 3.4)
    print_row("bursts", "error", "analysis", "hosts", "mean magnitude", "excess at 18 < m < 21")
    for panel, (label, field) in zip(axes, FIELDS.items(), strict=True):
        for bursts in (1000, 30_000):
            sample = paper_sample(bursts=bursts, **field)
            candidates, weights = sample.run.images[0].candidates, weightings(sample)
            print(f"{len(candidates) - weights['truth'].sum():,.0f} field galaxies")
            order = np.argsort(candidates.mag)
            for number, (name, weight) in enumerate(weights.items()):
                total, more = weight.sum(), excess(candidates, weight, weights["truth"])
                mean = weight @ candidates.mag / total if total else np.nan
                print_row(f"{bursts:,}", label, name, f"{total:.0f}", f"{mean:.2f}", more)
                if bursts == 1000 and number < 4 and total:
                    style = {"color": COLOURS[number - 1], "lw": 1.2 if number else 2.5}
                    running = np.cumsum(weight[order]) / total
                    panel.plot(
                        candidates.mag[order], running, label=f"{name} ({total:.0f})", **style
                    )
        panel.set(title=f"{label} localisations", xlabel="r", ylabel="share of listed hosts")
        panel.legend(loc=(0.03, 0.6) if panel is axes[0] else (0.2, 0.45), fontsize=8)
    save(figure, "host-magnitudes")


if __name__ == "__main__":
    main()
