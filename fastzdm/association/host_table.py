"""Which galaxy is the host? A row for each candidate and each empty image, or for each burst."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import MaskedColumn, Table

from fastzdm.association.assumptions import Point, parameter_points
from fastzdm.association.burst import QUANTILES, Distribution
from fastzdm.classic import Classic, classic_path
from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.display import counted
from fastzdm.errors import InputError
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.numerics.grids import grids_at
from fastzdm.privacy import private_name
from fastzdm.version import made

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult

FORMAT_VERSION = 1
FACTORS = ("p_mag", "p_position", "field_density", "p_redshift", "p_field_redshift", "odds")
OF_BURST = ("p_unseen", "p_unseen_sd", "p_unseen_prior")
# Columns of a row a burst. FITS and SQL want no point in a name.
_REDSHIFTS = {
    when: {
        f"z_{when}_{name.replace('p2.5', 'p025').replace('.', '')}": (
            "", f"the {share:.1%} point of the burst's redshift {when} its image"
        )
        for name, share in QUANTILES.items()
    }
    for when in ("before", "after")
}  # fmt: skip

# In the table's order: unit and meaning.
COLUMNS = {
    "survey": ("", "the burst's survey"),
    "frb": ("", "the burst"),
    "candidates": ("", "how many galaxies its image lists"),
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
    **_REDSHIFTS["before"],
    **_REDSHIFTS["after"],
    "fit": ("", "the fit that the row is averaged over"),
}

Columns = dict[str, np.ndarray]


def host_table(
    like: Likelihood,
    fit: "FitResult | None" = None,
    classic: Classic | None = None,
    *,
    per_burst: bool = False,
    **values: float,
) -> Table:
    """An astropy table of the host probabilities of every burst in a run that has an image.

        >>> fastzdm.host_table("run.toml", "my-fit")["frb", "candidate", "p_host", "p_unseen"]

    `like` is a `Likelihood`, or whatever `load` takes. `values` set parameters by name. With `fit`,
    a `FitResult` or its folder, the table has the mean and spread over the posterior. `classic`, a
    `Classic`, adds classic PATH's posteriors.

    There is a row for each candidate and for each empty image. `per_burst` gives a row for each
    burst instead, with its best candidate and its redshift. `table.info` shows what each column
    means.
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

    def with_redshifts(point: Point) -> Columns:
        grid = like.redshifts(**point)
        densities = {"z_before": grid.radio, "z_after": grid.without_spectrum}
        return like._hosts(point, factors=False) | densities

    means = averaged(with_redshifts if per_burst else like._hosts, points)
    of_burst = {
        name: means.pop(name) for name in (*OF_BURST, "z_before", "z_after") if name in means
    }
    of_burst |= {name: terms[name].data for name in ("survey", "frb")}
    of_galaxy = means | fixed_columns(like, candidates, classic, values)
    burst = candidates["burst"].data
    imaged = np.isin(terms["frb"], np.concatenate([images.frb for images in like.run.images]))
    if not per_burst:
        return joined(of_burst, of_galaxy, burst, imaged, points)

    of_burst |= _redshift_quantiles(like, of_burst, of_galaxy, burst)
    of_burst["candidates"] = np.bincount(burst, minlength=len(terms))
    of_burst["fit"] = np.full(len(terms), _origin(fit))
    best = np.lexsort((-of_galaxy["p_host"], burst))[np.unique(burst, return_index=True)[1]]
    of_best = {name: column[best] for name, column in of_galaxy.items()}
    table = joined(of_burst, of_best, burst[best], np.ones(len(terms), bool), points)
    for name in table.colnames:
        if name.startswith(("p_", "candidates")) and not imaged.all():
            table[name] = MaskedColumn(table[name], mask=~imaged)
    held = {name: like.values[name] for name in like.used} | points[0]
    table.meta["run"] = private_name(like.run.name)
    table.meta["held"] = ", ".join(
        f"{name} = {value:g}" for name, value in held.items() if not (fit and name in fit.names)
    )
    return table


def _redshift_quantiles(
    like: Likelihood, of_burst: Columns, of_galaxy: Columns, burst: Integers
) -> Columns:
    """Each burst's, before and after its image. `burst` ascends."""
    z, dz = grids_at(like.run.model.resolution).redshift.inner_nodes()
    sharp = of_galaxy["z_error"] == 0
    ends = burst[sharp].searchsorted(np.arange(1, len(of_burst["frb"])))
    spikes = (np.split(of_galaxy[name][sharp], ends) for name in ("z", "p_host"))
    rows = {
        "before": (Distribution(z, dz, density) for density in of_burst["z_before"]),
        "after": (
            Distribution(z, dz, *row) for row in zip(of_burst["z_after"], *spikes, strict=True)
        ),
    }
    columns: Columns = {}
    shares = np.array(list(QUANTILES.values()))
    for when, distributions in rows.items():
        found = np.array([one.quantile(shares) for one in distributions])
        found[np.isnan(of_burst.pop(f"z_{when}")[:, 0])] = np.nan
        columns |= dict(zip(_REDSHIFTS[when], found.T, strict=True))
    return columns


def _origin(fit: "FitResult | None") -> str:
    """What tells a fit from others, in every row, since CSV keeps nothing but rows."""
    if fit is None:
        return "none"
    name = private_name(fit.folder.resolve().name) if fit.folder else "unsaved"
    seeds = "+".join(map(str, fit.summary["seeds"]))
    return f"{name} (seed {seeds}; {len(fit.chain)} steps{'; not converged' * (not fit.converged)})"


def averaged(evaluate: Callable[[Point], Columns], points: Sequence[Point]) -> Columns:
    """Each column's mean over the points; with several, the spread of p_host and p_unseen too."""
    sums: dict[str, Floats] = {}
    for point in points:
        columns = evaluate(point)
        spread = [name for name in ("p_host", "p_unseen") if name in columns and len(points) > 1]
        columns |= {f"{name}_sd": np.square(columns[name], dtype=float) for name in spread}
        sums = sums or {name: np.zeros(np.shape(column)) for name, column in columns.items()}
        for name, column in columns.items():
            sums[name] += column
    means = {name: total / len(points) for name, total in sums.items()}
    for name in spread:
        means[f"{name}_sd"] = np.sqrt(np.maximum(means[f"{name}_sd"] - means[name] ** 2, 0))
    return means


def fixed_columns(
    like: Likelihood, candidates: Table, classic: Classic | None = None, values: Point | None = None
) -> Columns:
    """What the files say of each row of `Likelihood.candidates`, and classic PATH's verdict."""
    every = like.run.images
    columns = listed_columns(every)
    if classic:
        theta0 = (like.values | parameter_points(like.run, None, values or {})[0])["theta0"]
        results = [classic_path(i, classic, theta0, like.run.model.offsets) for i in every]
        unseen = [r.p_unseen[i.candidates.image] for r, i in zip(results, every, strict=True)]
        columns["p_host_classic"] = np.concatenate([result.p_host for result in results])
        columns["p_unseen_classic"] = np.concatenate(unseen)
    starts = np.cumsum([0, *(len(images.candidates) for images in every)])
    rows = starts[candidates["images"]] + candidates["candidate"]
    columns = {name: column[rows] for name, column in columns.items()}
    return columns | {"separation": candidates["separation"].data}


def listed_columns(every: Sequence[Images]) -> Columns:
    """What the files say of each candidate, set after set."""
    fields = {"candidate": "name", "ang_size": "size"}
    names = ["candidate", "row", "ra", "dec", "mag", "ang_size", "z", "z_error"]
    if any((images.candidates.axis_ratio != 1).any() for images in every):
        names += ["axis_ratio", "position_angle"]
    columns = {
        name: np.concatenate([getattr(i.candidates, fields.get(name, name)) for i in every])
        for name in names
    }
    return columns | {"z_error": np.where(np.isnan(columns["z"]), np.nan, columns["z_error"])}


def joined(
    of_burst: Columns, of_galaxy: Columns, burst: Integers, imaged: Flags, points: Sequence[Point]
) -> Table:
    """The table, with units and meanings. `burst` is each galaxy's place in `of_burst`."""
    empty = np.setdiff1d(np.flatnonzero(imaged), burst)
    burst = np.concatenate([burst, empty])
    columns = {name: _with_empty_images(name, of_galaxy[name], len(empty)) for name in of_galaxy}
    columns |= {name: column[burst] for name, column in of_burst.items()}
    order = np.lexsort((-columns["p_host" if "p_host" in columns else "p_host_classic"], burst))
    is_empty = (np.arange(len(burst)) >= len(burst) - len(empty))[order]
    table = Table(meta=made() | {"format": FORMAT_VERSION, "samples": len(points)})
    for name, (unit, meaning) in COLUMNS.items():
        if name in columns:
            data = columns[name][order]
            absent = np.isnan(data) if data.dtype.kind == "f" else is_empty & (name in of_galaxy)
            table[name] = MaskedColumn(data, mask=absent) if absent.any() else data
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


def leader_text(table: Table, column: str, p_unseen: float) -> str:
    """One burst's likeliest candidate, and the chance that its host is unseen."""
    if not (count := int(np.isfinite(filled(table, "mag")).sum())):
        return "no candidates"
    best = f"P({labels(table[:1])[0]}) = {table[column][0]:.3g}"
    return f"{counted(count, 'candidate')}; {best}, P(unseen) = {p_unseen:.3g}"


def filled(table: Table, column: str) -> Floats:
    """With NaN where it is masked."""
    return np.ma.filled(np.ma.asarray(table[column].data), np.nan)


def _with_empty_images(name: str, column: np.ndarray, count: int) -> np.ndarray:
    """An empty image's p_host is zero, so that sums over rows hold."""
    special = {"candidate": "", "row": -1, "p_unseen_classic": 1.0}
    filler = special.get(name, 0.0 if name.startswith("p_host") else np.nan)
    return np.concatenate([column, np.full(count, filler, column.dtype)])
