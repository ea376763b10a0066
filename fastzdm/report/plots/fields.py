"""Charts of fields: the localisation, each candidate's chance, and the user's own image behind."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from matplotlib import patches, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fastzdm.association.host_table import field_starts, filled, labels
from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.images import Ellipse, Localisation
from fastzdm.datatypes.run import Run
from fastzdm.errors import InputError
from fastzdm.io.files.opening import require_file
from fastzdm.physics.optical.sky import displaced, offsets
from fastzdm.report.plots.style import BLUES, GREY, INK, ORANGE, enclosing_levels, panels, styled
from fastzdm.report.text import printable

if TYPE_CHECKING:
    from astropy.wcs import WCS

_CELLS = 400
# Arcsec each way that show a galaxy among its neighbours.
_SURROUNDINGS = 7.5


@dataclass(frozen=True, eq=False)
class Backdrop:
    """The user's own FITS image, to go behind a chart. Most charts need none of its imports."""

    path: Path
    planes: list[tuple["WCS", np.ndarray]]
    """Each image in the file that has a celestial WCS: a mosaic has one a detector."""

    def sampled(self, place: Localisation, half: float) -> Floats:
        """By [north, east], within `half` arcsec of the centre; NaN where there is no pixel."""
        from astropy.coordinates import SkyCoord

        steps = half * ((2 * np.arange(_CELLS) + 1) / _CELLS - 1)
        sky = SkyCoord(*displaced(place.ra, place.dec, *np.meshgrid(steps, steps)), unit="deg")
        values = np.full(sky.shape, np.nan)
        for wcs, pixels in self.planes:
            with warnings.catch_warnings(action="ignore"):
                x, y = np.round(wcs.world_to_pixel(sky))
            height, width = pixels.shape
            inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
            if inside.any():
                values[inside] = pixels[y[inside].astype(int), x[inside].astype(int)]
                # Later extensions that cover the same sky are weights and masks.
                break
        if not np.isfinite(values).any():
            cause = f"this image does not cover the burst, at {place.ra:.5f}, {place.dec:+.5f}"
            raise InputError(cause, file=self.path, remedy="Check its WCS and the position.")
        return values

    def widened(self, place: Localisation, half: float) -> float:
        """A chart's half side, taking in the surroundings as far as the image has them."""
        if half >= _SURROUNDINGS:
            return half
        cells = np.argwhere(np.isfinite(self.sampled(place, _SURROUNDINGS)))
        return max(half, _SURROUNDINGS * np.abs(2 * cells / _CELLS - 1).max())

    def draw(self, axes: Axes, place: Localisation, half: float, scale: float) -> None:
        """Dark on white, and stretched so that the sky's noise just shows."""
        from scipy.ndimage import gaussian_filter

        values = self.sampled(place, half)
        known = np.isfinite(values)
        weight = np.where(known, gaussian_filter(known * 1.0, 2), np.nan)
        values = gaussian_filter(np.where(known, values, 0), 2) / weight
        low, sky, top = np.percentile(values[known], [8, 40, 99.9])
        noise = (sky - low) or (top - sky) / 100 or 1.0
        stretch = AsinhNorm(4 * noise, -noise, 1.5 * max(top - sky, 10 * noise))
        extent = (-half / scale, half / scale, -half / scale, half / scale)
        axes.imshow(values - sky, "Greys", stretch, origin="lower", extent=extent, zorder=0)


def read_backdrop(path: Path) -> Backdrop:
    """Of a cube, the first plane."""
    from astropy.io import fits
    from astropy.wcs import WCS

    require_file(path)
    planes = []
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path) as file:
            for part in file:
                if part.is_image and len(part.shape) >= 2:
                    wcs = WCS(part.header, file)
                    if wcs.has_celestial and {wcs.wcs.lng, wcs.wcs.lat} == {0, 1}:
                        planes.append((wcs.celestial, part.data[(0,) * (len(part.shape) - 2)]))
    except Exception as error:  # Astropy has no one class for a damaged file.
        cause = f"cannot be read as a FITS image: {' '.join(str(error).split())[:120]}"
        raise InputError(cause, file=path) from None
    if not planes:
        remedy = "Give an image with an astrometric solution."
        raise InputError("this file has no image with a celestial WCS", file=path, remedy=remedy)
    return Backdrop(path, planes)


MOST_FIELDS = 12
_SHARES = (0.95, 0.68)
_MOST_LABELS, _WORTH_A_LABEL = 3, 0.005
_LONGEST_LABEL = 10
# More than these cover each other.
_MOST_GALAXIES = 2000
_MAP_CELLS = 300
_ARCSEC_PER = {"deg": 3600.0, "arcmin": 60.0, "arcsec": 1.0}
_TINT: dict[str, Any] = {"fc": ORANGE, "alpha": 0.09, "lw": 0, "zorder": 0.5}
_OVER_IMAGE = "#2b8cff"
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]


def most_ambiguous(hosts: Table) -> list[Table]:
    """The rows of the fields whose likeliest answer, an unseen host included, is least sure."""
    starts = field_starts(hosts)
    ends = np.append(starts[1:], len(hosts))
    certainty = np.maximum(filled(hosts, "p_host"), filled(hosts, "p_unseen"))[starts]
    return [hosts[starts[i] : ends[i]] for i in np.argsort(certainty, kind="stable")[:MOST_FIELDS]]


@styled
def field_plot(run: Run, fields: list[Table]) -> Figure:
    """A chart for each of these bursts' rows of a host table."""
    places = {
        name: place
        for images in run.images
        for name, place in zip(images.frb, images.localisations, strict=True)
    }
    figure, grid = panels(len(fields), 3, 3.3 if len(fields) > 2 else 4.6)
    for axes, rows in zip(grid, fields, strict=True):
        frb = rows["frb"][0]
        draw_field(axes, places[frb], rows, frb, filled(rows, "p_unseen")[0])
    return figure


def draw_field(
    axes: Axes,
    place: Localisation,
    rows: Table,
    name: str,
    p_unseen: float,
    backdrop: "Backdrop | None" = None,
) -> None:
    """`rows` are one burst's in a host table, best first. North is up and east left."""
    listed = ~np.isnan(filled(rows, "ra"))
    ra, dec, size, mag, z, p_host = (
        filled(rows, column)[listed] for column in ("ra", "dec", "ang_size", "mag", "z", "p_host")
    )
    east, north = offsets(place.ra, place.dec, ra, dec)
    labelled = np.flatnonzero(p_host[:_MOST_LABELS] >= _WORTH_A_LABEL)
    needed = (np.maximum(np.abs(east), np.abs(north)) + 1.5 * size)[labelled]
    half = 1.25 * needed.max(initial=max(_radius(place), 1.5))
    half = backdrop.widened(place, half) if backdrop else half
    unit, scale = next((u, s) for u, s in _ARCSEC_PER.items() if half > 3 * s or s == 1)

    # A galaxy too small to see is drawn as a dot, larger if it is likelier.
    radius = np.maximum(size, half * (0.012 + 0.05 * np.sqrt(p_host))) / scale
    ratio, angle = np.ones(len(size)), np.zeros(len(size))
    if "axis_ratio" in rows.colnames:
        ratio, angle = filled(rows, "axis_ratio")[listed], filled(rows, "position_angle")[listed]
    inside = np.flatnonzero(np.maximum(np.abs(east), np.abs(north)) < half + radius * scale)
    drawn = inside[:_MOST_GALAXIES][::-1]
    colours = BLUES(0.08 + 0.85 * np.sqrt(p_host[drawn]))
    paint: dict[str, Any] = {"facecolors": colours, "edgecolors": GREY, "linewidths": 0.6}
    if backdrop:
        backdrop.draw(axes, place, half, scale)
        paint = {"facecolors": "none", "edgecolors": _OVER_IMAGE}
        paint["linewidths"] = 0.8 + 1.4 * p_host[drawn]
    axes.add_collection(
        EllipseCollection(
            2 * radius[drawn],
            2 * (radius * ratio)[drawn],
            90 - angle[drawn],
            units="xy",
            offsets=np.transpose([east, north])[drawn] / scale,
            offset_transform=axes.transData,
            **paint,
        )
    )
    if len(drawn) < len(inside):
        note = f"the {len(drawn):,} likeliest of {len(inside):,} galaxies"
        axes.text(
            0.97, 0.02, note, size=8, ha="right", path_effects=_HALO, transform=axes.transAxes
        )
    _draw_localisation(axes, place, half, scale)
    # The list goes where it hides least of what it lists.
    first_line = (
        0.975 if north[labelled].max(initial=0) < 0.55 * half else 0.06 * len(labelled) + 0.01
    )
    names = labels(rows[labelled])
    for line, k in enumerate(labelled):
        redshift = "" if np.isnan(z[k]) else f"  z {z[k]:.2f}"
        look: dict[str, Any] = {"size": 8.5, "path_effects": _HALO, "va": "top"}
        look |= {"weight": "bold" if k == 0 else "normal", "parse_math": False}
        label = _short(names[k])
        entry = f"{label}  {percent(p_host[k])}  m {mag[k]:.1f}{redshift}"
        axes.text(0.03, first_line - 0.06 * line, entry, transform=axes.transAxes, **look)
        below = north[k] / scale - radius[k] - 0.02 * half / scale
        axes.text(east[k] / scale, below, label, ha="center", **look)
    axes.set(xlim=(half / scale, -half / scale), ylim=(-half / scale, half / scale), aspect=1)
    axes.set(xlabel=f"{unit} east", ylabel=f"{unit} north")
    axes.spines[:].set_visible(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], symmetric=True))
    axes.set_title(printable(name)[:18], parse_math=False, color=INK, y=1.0)
    axes.set_title(f"unseen {percent(p_unseen)}", loc="right", size=9, y=1.0)


def _short(label: str) -> str:
    """A catalogue's long numbers differ at their end."""
    text = printable(label)
    return text if len(text) <= _LONGEST_LABEL else f"\N{HORIZONTAL ELLIPSIS}{text[-7:]}"


def percent(probability: float) -> str:
    if not 0.001 <= probability <= 0.999:
        return "<0.1%" if probability < 0.5 else ">99.9%"
    return f"{probability:.0%}" if 0.01 <= probability <= 0.99 else f"{probability:.1%}"


def _radius(place: Localisation) -> float:
    """Arcsec from the centre that hold nearly all the probability."""
    if isinstance(place, Ellipse):
        return 2.5 * place.a
    ra, dec, probability = place.pixels()
    distance = np.hypot(*offsets(place.ra, place.dec, ra, dec))
    reach = np.quantile(distance, 0.98, weights=probability, method="inverted_cdf")
    return float(reach) + place.resolution


def _draw_localisation(axes: Axes, place: Localisation, half: float, scale: float) -> None:
    if isinstance(place, Ellipse):
        for share, width in zip(_SHARES, (0.8, 1.5), strict=True):
            reach = 2 * np.sqrt(-2 * np.log(1 - share)) / scale
            shape = (0, 0), reach * place.a, reach * place.b
            # The tint lies under the galaxies, and the outline over them.
            for look in (_TINT, {"fill": False, "ec": ORANGE, "lw": width}):
                axes.add_artist(patches.Ellipse(*shape, angle=90 - place.theta, **look))
        axes.plot(0, 0, "+", color=ORANGE)
        return
    steps = np.linspace(-half, half, _MAP_CELLS)
    density = place.density(*displaced(place.ra, place.dec, *np.meshgrid(steps, steps)))
    if density.any():
        # Just below each level, so that a map of one value still has an outline.
        ra, dec, probability = place.pixels()
        levels = 0.999 * enclosing_levels(place.density(ra, dec), probability, _SHARES)
        axes.contour(
            steps / scale, steps / scale, density, levels, colors=ORANGE, linewidths=(0.8, 1.5)
        )
