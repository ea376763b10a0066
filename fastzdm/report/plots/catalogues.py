"""A wide catalogue: the test on shifted skies, its completeness, and the bursts on its map."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fastzdm.assessment.snapshot import Snapshot
from fastzdm.datatypes.arrays import Flags
from fastzdm.datatypes.catalogues import WideCatalogue
from fastzdm.datatypes.images import Images
from fastzdm.likelihood.optical.catalogue_tables import at_slope, tables_of
from fastzdm.report.plots.style import BLUE, BLUES, GREY, INK, ORANGE, PAGE_WIDTH, panels, styled
from fastzdm.report.text import printable

# The map shows the completeness where its mean has fallen to this share of its highest.
_MAPPED_SHARE = 0.4
_MAP_CELLS = 720, 360


@styled
def shifted_sky_plot(snapshot: Snapshot, entries: list[Mapping[str, Any]]) -> Figure:
    """A row for each catalogue: the test, and the completeness beside the bursts' redshifts."""
    figure, grid = panels(2 * len(entries), 2, 3.2)
    run, redshifts = snapshot.like.run, snapshot.redshifts
    for test, listed, entry in zip(grid[::2], grid[1::2], entries, strict=True):
        images = run.images[entry["images"]]
        ends = min(entry["true"], *entry["shifted"]), max(entry["true"], *entry["shifted"])
        bins = np.linspace(ends[0] - 0.5, ends[1] + 0.5, 51)
        counts = test.hist(entry["shifted"], bins.tolist(), color=GREY, label="shifted skies")[0]
        tallest = np.max(counts)
        test.axvline(entry["true"], color=ORANGE, lw=2, label="the true sky")
        test.set(xlabel="sum of ln_optical", ylabel="skies", ylim=(0, 1.35 * tallest))
        test.set_title(printable(images.source.rpartition("/")[2]), parse_math=False)
        test.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        test.legend(loc="upper center", ncols=2)

        tables = tables_of(images, run.model)
        complete = at_slope(tables.completeness, snapshot.values["host_slope"])
        listed.plot(tables.grid.z, complete, color=BLUE, label="hosts that it lists")
        own = np.isin(snapshot.bursts.name, images.frb)
        nearer = np.cumsum(np.nanmean(redshifts.radio[own], axis=0) * redshifts.dz)
        listed.plot(redshifts.z, nearer, color=INK, ls="--", label="bursts that are nearer")
        listed.set(xscale="log", xlim=(0.002, 2), ylim=(0, 1.2), xlabel="redshift", ylabel="share")
        listed.xaxis.set_major_formatter("{x:g}")
        listed.set_yticks(np.linspace(0, 1, 6))
        listed.legend(loc="upper center", ncols=2)
    return figure


@styled
def completeness_map(snapshot: Snapshot, images: Images, hosted: Flags | None = None) -> Figure:
    """With `hosted`, which tells the bursts that have a likely host, the bursts are drawn too."""
    from fastzdm.physics.optical.sky_index import centres_of, patch_at

    tables, slope = tables_of(images, snapshot.like.run.model), snapshot.values["host_slope"]
    mean = at_slope(tables.completeness, slope)
    node = np.flatnonzero(mean >= _MAPPED_SHARE * mean.max())[-1]
    by_patch = tables.listed @ at_slope(tables.shares[:, :, node], slope)
    # Mollweide's projection, with RA 180 in the middle and rising to the left.
    x, y = np.meshgrid(*(np.linspace(-1, 1, 2 * cells + 1)[1::2] for cells in _MAP_CELLS))
    angle = np.arcsin(y)
    ra, dec = (
        180 - 180 * x / np.cos(angle),
        np.degrees(np.arcsin((2 * angle + np.sin(2 * angle)) / np.pi)),
    )
    on_sky = np.abs(ra - 180) < 180
    patch = patch_at(cast(WideCatalogue, images.catalogue), ra[on_sky], dec[on_sky])
    shown = np.full(x.shape, np.nan)
    shown[on_sky] = np.where(patch < 0, -1, by_patch[patch])

    figure = Figure(figsize=(PAGE_WIDTH, 4.7))
    axes = figure.add_axes((0.04, 0.02, 0.85, 0.96), xlim=(-1.02, 1.02), ylim=(-1.03, 1.03))
    axes.set_axis_off()
    colours = BLUES.with_extremes(under="#e6e0d6")
    image = axes.imshow(
        shown,
        colours,
        vmin=0,
        vmax=1,
        extent=(-1, 1, -1, 1),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    label = f"share of hosts listed at z = {tables.grid.z[node]:.2g}"
    figure.colorbar(image, figure.add_axes((0.91, 0.15, 0.015, 0.7)), label=label)
    along = np.linspace(0, 1, 91)
    for hours in range(0, 25, 4):
        axes.plot(*_projected(15 * hours + 0 * along, 180 * along - 90), color=GREY, lw=0.4)
        if hours % 24:
            axes.text(*_projected(15.0 * hours, -14.0), f"{hours}h", color=INK, size=8, ha="center")
    for parallel in range(-60, 61, 30):
        axes.plot(*_projected(360 * along, parallel + 0 * along), color=GREY, lw=0.4)
        axes.text(*_projected(366.0, parallel), f"{parallel}°", size=8, ha="right", va="center")
    if hosted is not None:
        x, y = _projected(*centres_of(images.localisations))
        axes.scatter(x[~hosted], y[~hosted], 9 if len(x) < 1000 else 2, INK, lw=0, label="bursts")
        axes.scatter(
            x[hosted], y[hosted], 36, ORANGE, edgecolors="white", label="with a likely host"
        )
        axes.legend(loc="lower left", borderaxespad=0)
    return figure


def _projected(ra: Any, dec: Any) -> tuple[Any, Any]:
    angles = np.linspace(-np.pi / 2, np.pi / 2, 721)
    angle = np.interp(np.pi * np.sin(np.radians(dec)), 2 * angles + np.sin(2 * angles), angles)
    return (180 - ra) / 180 * np.cos(angle), np.sin(angle)
