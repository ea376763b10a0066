"""FRB 20190611B: its redshift, its host's magnitude, and its two candidates.

python -m bench.paper.frb20190611b

The columns of the paper's table do not multiply out to its posteriors, so its factors cannot be
compared one by one. Its P(U) is higher for DESI Legacy than for the shallower Pan-STARRS, which
suggests swapped labels. Even so, no host model here gives its 52%.
"""

import warnings
from dataclasses import replace

import numpy as np
from astropy.table import Table

from bench.paper.tools import COLOURS, PAPER_IMAGES, PAPER_MODEL, PAPER_SURVEY, print_row, save
from fastzdm.api import read_run
from fastzdm.datatypes.images import DEPTHS
from fastzdm.likelihood.joint import Likelihood
from fastzdm.physics.optical.galaxies import completeness
from fastzdm.physics.optical.sky import displaced
from fastzdm.report.plots.style import panels, styled

NAME, RA, DEC, ERROR = "20190611B", 320.7455, -79.3976, 1.14
# The paper's table. With a circular error, only the separations matter.
GALAXIES = {"mag": [23.03, 26.4], "ang_size": [0.54, 0.29], "z": [0.378, np.nan]}
HOSTS = ("marnoch23", "loudas25", "naive")
SEPARATIONS = np.array([2.05, 0.74])


def likelihood(hosts="marnoch23", depth="vlt-fors2", dm_ism=None):
    ra, dec = displaced(RA, DEC, SEPARATIONS * [-1, 1], 0.0)
    place = {"frb": NAME, "ra": RA, "dec": DEC, "a": ERROR, "b": ERROR, "theta": 0.0}
    images = {
        "localisations": Table([place]),
        "candidates": Table({"frb": [NAME] * 2, "ra": ra, "dec": dec, **GALAXIES}),
        "depth": depth,
    }
    field = "galfrb-fit" if hosts == "naive" else "galfrb"
    run = read_run(
        {
            "format": 2,
            "survey": [PAPER_SURVEY | {"file": "zdm:CRAFT_ICS_1300", "redshifts": "none"}],
            "images": [PAPER_IMAGES | images],
            "model": PAPER_MODEL | {"hosts": hosts, "field_redshifts": field},
            "parameters": {"preset": "james26", "log_Emin": 38.22},
        }
    )
    bursts = run.surveys[0].bursts
    burst = bursts.take(bursts.name == NAME)
    if dm_ism is not None:
        burst = replace(burst, dm_ism=np.array([dm_ism]))
    return Likelihood(replace(run, surveys=(replace(run.surveys[0], bursts=burst),)))


def mode(z, density):
    top = density.argmax()
    a, b, _ = np.polyfit(z[top - 1 : top + 2], density[top - 1 : top + 2], 2)
    return -b / (2 * a)


def print_candidates():
    factors = ("p_mag", "field_density", "p_position", "p_redshift", "p_field_redshift", "p_host")
    print_row("hosts", "DM_ISM", "galaxy", *factors, "p_unseen")
    for hosts in HOSTS:
        for dm_ism in (None, 0.0):
            like = likelihood(hosts, dm_ism=dm_ism)
            for name, row in zip("AB", like.candidates(), strict=True):
                cells = [f"{v:.4g}" for v in (*row[factors], like.terms()["p_unseen"][0])]
                print_row(hosts, like.run.surveys[0].typical_dm_ism, name, *cells)


@styled
def main():
    warnings.filterwarnings("ignore", ".*header keys ignored: WDATA")
    print_candidates()
    figure, (radio, prior, given_m, unseen) = panels(4, 2, 3.0)
    like = likelihood()
    for dm_ism, label, line in ((None, "DM$_{ISM}$ = 57.6", "-"), (0.0, "not subtracted", "--")):
        found = likelihood(dm_ism=dm_ism).redshifts()
        radio.plot(found.z, found.radio[0], line, color=COLOURS[0], label=label)
        print(f"p(z|x_rad), {label}: peak at {mode(found.z, found.radio[0]):.3f}")
    radio.set(title="Redshift from the radio data", ylabel="p(z | x$_{rad}$)")

    found = like.redshifts()
    m, z, p_mag = like.host_magnitudes()
    expected = (found.radio[0] * found.dz) @ p_mag
    prior.plot(m, expected, color=COLOURS[4], lw=3, alpha=0.5, label="all hosts")
    for depth, colour in zip(DEPTHS, COLOURS, strict=False):
        seen = expected * completeness(m, *DEPTHS[depth])
        prior.plot(m, seen, "--", color=colour, label=f"seen by {depth}")
    prior.set(
        title="Host magnitude",
        xlabel="r",
        ylabel="P(m | x$_{rad}$)",
        xlim=(12, 33),
        xticks=range(12, 33, 4),
    )

    for name, mag, colour in zip("AB", GALAXIES["mag"], COLOURS, strict=False):
        joint = found.radio[0] * [np.interp(mag, m, row) for row in p_mag]
        given_m.plot(z, joint / (joint @ found.dz), color=colour, label=f"{name} as host")
        field = like.run.model.field_redshifts.density(z, np.full_like(z, mag))
        given_m.plot(z, field, "--", color=colour, label=f"{name} as field galaxy")
    given_m.set(title="Redshift of each candidate", xlabel="z", ylabel="P(z | m)", xlim=(0, 2))

    print_row("depth", *HOSTS, *(f"{hosts}, DM_ISM 0" for hosts in HOSTS), "peak of P(z|U)")
    for depth, colour in zip(DEPTHS, COLOURS, strict=False):
        variants = [likelihood(hosts, depth, dm) for dm in (None, 0.0) for hosts in HOSTS]
        chances = [f"{one.terms()['p_unseen_prior'][0]:.2%}" for one in variants]
        density = variants[0].redshifts().unseen[0]
        unseen.plot(z, density, color=colour, label=depth)
        print_row(depth, *chances, f"{mode(z, density):.3f}")
    unseen.set(title="Redshift of an unseen host", ylabel="P(z | U)")

    for axes in (radio, unseen):
        axes.set(xlabel="z", xlim=(0, 0.8))
    for axes in (radio, given_m):
        axes.axvline(GALAXIES["z"][0], color=COLOURS[4], lw=0.8)
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
        axes.legend()
    save(figure, "frb-20190611b")


if __name__ == "__main__":
    main()
