"""L(theta0) for small and large cut-outs, wrong field densities, and the region correction.

python -m bench.paper.theta0

The samples are the paper's at 0.5". The truth is 0.5, and the other parameters are held at theirs.
The paper finds 0.44 in a 10" square and 0.48 in a 60" one.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from bench.paper.tools import COLOURS, paper_sample, peak, print_row, save, shown, with_images
from fastzdm.likelihood.joint import Likelihood
from fastzdm.report.plots.style import panels, styled

THETA0 = np.linspace(0.3, 0.7, 41)


def runs(bursts):
    square, large = (paper_sample(bursts=bursts, box=side).run for side in (10, 60))
    circle = paper_sample(bursts=bursts, radius=10).run
    return {
        '10" square': with_images(square, region=None),
        '10" square, corrected': square,
        '10" square, density x 0.1': with_images(square, region=None, density_scale=0.1),
        '10" square, density x 10': with_images(square, region=None, density_scale=10.0),
        '60" square': with_images(large, region=None),
        '60" square, corrected': large,
        '10" radius': with_images(circle, region=None),
        '10" radius, corrected': circle,
    }


@styled
def main():
    figure, axes = panels(2, 2, 3.4)
    fine = np.linspace(THETA0[0], THETA0[-1], 801)
    for panel, bursts in zip(axes, (1000, 100_000), strict=True):
        for number, (label, run) in enumerate(runs(bursts).items()):
            like = Likelihood(run)
            ln_l = np.array([like(theta0=value) for value in THETA0])
            print_row(f"{bursts:,}", label, shown(peak(THETA0, ln_l), 4))
            if number < 5:
                curve = CubicSpline(THETA0, ln_l)(fine)
                panel.plot(fine, curve - curve.max(), color=COLOURS[number], label=label)
        panel.axvline(0.5, color=COLOURS[5], lw=0.8, ls=":")
        panel.set(title=f"{bursts:,} bursts", xlabel=r"$\theta_0$", ylabel="ln L less its maximum")
        panel.set(xlim=(0.33, 0.67), ylim=(-8, 0.5))
    axes[1].legend(loc="center right", fontsize=8)
    save(figure, "theta0")


if __name__ == "__main__":
    main()
