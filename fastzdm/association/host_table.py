"""Which galaxy is the host? A row for each candidate, and one for each empty image."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import MaskedColumn, Table

from fastzdm.association.assumptions import Point, parameter_points
from fastzdm.classic import Classic, classic_path
from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.errors import InputError
from fastzdm.likelihood.joint import Likelihood
from fastzdm.version import made

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult

FORMAT_VERSION = 1
FACTORS = ("p_mag", "p_position", "field_density", "p_redshift", "p_field_redshift", "odds")
OF_BURST = ("p_unseen", "p_unseen_sd", "p_unseen_prior")

# In the table's order: unit and meaning.
COLUMNS = {
    "survey": ("", "the burst's survey"),
    "frb": ("", "the burst"),
    "candidate": ("", "the galaxy's label in its file"),
    "row": ("", "the galaxy's row in its file; empty for an empty image"),
    "p_host": ("", "probability that this galaxy is the host"),
    "p_host_sd": ("", "its standard deviation over the posterior"),
    "p_unseen": ("", "probability that the host is none of the burst's candidates"),
    "p_unseen_sd": ("", "its standard deviation over the posterior"),
    "p_host_classic": ("", "p_host by classic PATH"),
    "p_unseen_classic": ("", "p_unseen by classic PATH"),
    "ra": ("deg", "ICRS"),
    "dec": ("deg", "ICRS"),
    "separation": ("arcsec", "from the localisation's centre"),
    "mag": ("mag", "in r, corrected for Galactic extinction"),
    "ang_size": ("arcsec", "half-light radius, along the major axis"),
    "axis_ratio": ("", "minor over major axis"),
    "position_angle": ("deg", "of the major axis, east of north"),
    "z": ("", "the galaxy's redshift, where it is used"),
    "z_error": ("", "zero if it is spectroscopic"),
    "p_mag": ("1 / mag", "P(m|x_rad), or P(m|z) with a redshift"),
    "p_position": ("1 / arcsec2", "P(x|O)"),
    "field_density": ("1 / (mag arcsec2)", "rho(m)"),
    "p_redshift": ("", "p(z|x_rad)"),
    "p_field_redshift": ("", "P_F(z|m)"),
    "odds": ("", "p_mag p_position p_redshift / (field_density p_field_redshift)"),
    "p_unseen_prior": ("", "P(U|x_rad), the odds of an unseen host"),
}

Columns = dict[str, np.ndarray]


def host_table(
    like: Likelihood,
    fit: "FitResult | None" = None,
    classic: Classic | None = None,
    **values: float,
) -> Table:
    """Host posteriors at the run's values, or their mean and spread over a fit's posterior.

    There is a row for each candidate and for each empty image, and columns carry their units and
    meanings. `classic` adds classic PATH's posteriors, and `values` set parameters by name.
    """
    if not any(map(len, like.run.images)):
        raise InputError(
            "the run has no images, so no candidates",
            file=like.run.name,
            remedy="Add an [[images]] block; `fastzdm loglike` gives redshifts without one.",
        )
    if fit:
        from fastzdm.inference.mcmc.stored_fits import applied_likelihood

        like = applied_likelihood(like, fit)
    points = parameter_points(like.run, fit, values)
    terms, candidates = like.terms(**points[0]), like.candidates(**points[0])
    means = averaged(like._hosts, points)
    of_burst = {name: means.pop(name) for name in OF_BURST if name in means}
    return joined(
        of_burst | {name: terms[name].data for name in ("survey", "frb")},
        means | fixed_columns(like, candidates, classic, values),
        candidates["burst"].data,
        np.isin(terms["frb"], np.concatenate([images.frb for images in like.run.images])),
        points,
    )


def averaged(evaluate: Callable[[Point], Columns], points: Sequence[Point]) -> Columns:
    """Each column's mean over the points; with several, the spread of p_host and p_unseen too."""
    sums: dict[str, Floats] = {}
    for point in points:
        columns = evaluate(point)
        spread = [name for name in ("p_host", "p_unseen") if name in columns and len(points) > 1]
        columns |= {f"{name}_sd": np.square(columns[name], dtype=float) for name in spread}
        sums = {name: sums.get(name, 0) + np.asarray(columns[name], float) for name in columns}
    means = {name: total / len(points) for name, total in sums.items()}
    for name in spread:
        means[f"{name}_sd"] = np.sqrt(np.maximum(means[f"{name}_sd"] - means[name] ** 2, 0))
    return means


def fixed_columns(
    like: Likelihood, candidates: Table, classic: Classic | None = None, values: Point | None = None
) -> Columns:
    """What the files say of each row of `Likelihood.candidates`, and classic PATH's verdict."""
    every, fields = like.run.images, {"candidate": "name", "ang_size": "size"}
    names = ["candidate", "row", "ra", "dec", "mag", "ang_size", "z", "z_error"]
    if any((images.candidates.axis_ratio != 1).any() for images in every):
        names += ["axis_ratio", "position_angle"]
    columns = {
        name: _by_row([getattr(i.candidates, fields.get(name, name)) for i in every], candidates)
        for name in names
    }
    columns["z_error"] = np.where(np.isnan(columns["z"]), np.nan, columns["z_error"])
    columns["separation"] = candidates["separation"].data
    if classic:
        theta0 = (like.values | parameter_points(like.run, None, values or {})[0])["theta0"]
        results = [classic_path(i, classic, theta0, like.run.model.offsets) for i in every]
        unseen = [r.p_unseen[i.candidates.image] for r, i in zip(results, every, strict=True)]
        columns["p_host_classic"] = _by_row([result.p_host for result in results], candidates)
        columns["p_unseen_classic"] = _by_row(unseen, candidates)
    return columns


def joined(
    of_burst: Columns, of_galaxy: Columns, burst: Integers, imaged: Flags, points: Sequence[Point]
) -> Table:
    """The table, with units and meanings. `burst` is each galaxy's place in `of_burst`."""
    empty = np.setdiff1d(np.flatnonzero(imaged), burst)
    burst = np.concatenate([burst, empty])
    columns = {name: _with_empty_images(name, of_galaxy[name], len(empty)) for name in of_galaxy}
    columns |= {name: column[burst] for name, column in of_burst.items()}
    order = np.lexsort((-columns["p_host"], burst))
    table = Table(meta=made() | {"format": FORMAT_VERSION, "samples": len(points)})
    for name, (unit, meaning) in COLUMNS.items():
        if name in columns:
            data = columns[name][order]
            absent = np.isnan(data) if data.dtype.kind == "f" else np.isin(burst, empty)[order]
            masked = absent.any() and name not in ("survey", "frb")
            table[name] = MaskedColumn(data, mask=absent) if masked else data
            table[name].unit, table[name].description = unit or None, meaning
    return table


def field_starts(table: Table) -> Integers:
    """The first row of each burst in a host table: its best candidate, or its empty image."""
    survey, frb = table["survey"].data, table["frb"].data
    return np.flatnonzero(np.append(True, (frb[1:] != frb[:-1]) | (survey[1:] != survey[:-1])))


def label(name: object, row: int) -> str:
    """What a galaxy is called in tables and charts: its own label, else its row."""
    return str(name or f"row {row}")


def labels(table: Table) -> list[str]:
    """Of each row's galaxy."""
    return [label(*row) for row in table.iterrows("candidate", "row")]


def filled(table: Table, column: str) -> Floats:
    """With NaN where it is masked."""
    return np.ma.filled(np.ma.asarray(table[column].data), np.nan)


def _by_row(per_images: list[np.ndarray], candidates: Table) -> np.ndarray:
    starts = np.cumsum([0, *map(len, per_images)])
    return np.concatenate(per_images)[starts[candidates["images"]] + candidates["candidate"]]


def _with_empty_images(name: str, column: np.ndarray, count: int) -> np.ndarray:
    """An empty image's p_host is zero, so that sums over rows hold."""
    special = {"candidate": "", "row": -1, "p_unseen_classic": 1.0}
    filler = special.get(name, 0.0 if name.startswith("p_host") else np.nan)
    return np.concatenate([column, np.full(count, filler, column.dtype)])
