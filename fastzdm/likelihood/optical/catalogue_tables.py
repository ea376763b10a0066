"""What all bursts share of a wide catalogue: how much of the hosts' weight it lists at each z.

A galaxy is the host in proportion to h_k(z) = A_k(z) P(m_k|z) / rho(m_k), with A_k as in
kernels/optical/catalogues.py. If the model were exact, the h_k would add up over the sky to the
completeness c(z) that the depth implies. They are divided by the ratio that the catalogue itself
shows, which is T(z) over the model's T(z), so that g averages to one over positions.
"""

from typing import cast
from weakref import WeakKeyDictionary

import numpy as np

from fastzdm.cache import cached
from fastzdm.datatypes.arrays import Floats, Integers, Singles
from fastzdm.datatypes.catalogues import Galaxies, SkyDepths, WideCatalogue
from fastzdm.datatypes.images import Candidates, Images
from fastzdm.datatypes.model import Model
from fastzdm.errors import InputError
from fastzdm.kernels.optical import catalogues as kernel
from fastzdm.kernels.optical.catalogue_odds import CENTRAL_SLOPE, SLOPE_STEP, SLOPES, slope_stencil
from fastzdm.kernels.simd.lanes import aligned, aligned_zeros, padded
from fastzdm.likelihood.numerics.grids import grids_at
from fastzdm.likelihood.numerics.stage import records
from fastzdm.likelihood.numerics.threads import (
    most_threads,
    run_on,
    spare_cores,
    usable_threads,
)
from fastzdm.physics.cosmology import LIGHT_SPEED_KM_S
from fastzdm.physics.optical.galaxies import field_density
from fastzdm.physics.optical.galaxy_luminosities import LuminosityField, LuminosityHosts
from fastzdm.physics.optical.sky_depths import listed_share, pixel_area

# Weights are relative to this magnitude's, which keeps them within single precision.
_USUAL_MAG = 18.0
# The catalogue's ratio to the model is smoothed over this many steps of the default grid.
_SMOOTHING = 1.0
# The model counts for as much as this many galaxies to each unit of ln z.
MODELS_WEIGHT = 20.0
# No real volume is emptier than this. A catalogue that seems so is less complete than its depth
# says, as beyond a cut in redshift.
_LEAST_RATIO = 0.25
# Where the catalogue lists less of the hosts than this, at a steep slope, it is left out.
_NEGLIGIBLE, _STEEP_NODE = 3e-4, 7
_AT_ONCE, _GROUP = 1 << 18, 1024
# Threads repay the compiling of their kernel only from this many galaxies.
FEWEST_SHARED = 10_000_000

_KNOWN: WeakKeyDictionary[SkyDepths, tuple[object, "CatalogueTables"]] = WeakKeyDictionary()


def tilts(mag: Floats) -> Floats:
    """The derivative of ln(luminosity^host_slope) by the slope, at any one redshift."""
    return -0.4 * np.log(10) * (np.asarray(mag, float) - _USUAL_MAG)


def at_slope(table: np.ndarray, slope: float) -> Floats:
    """A table by [slope node, ...], interpolated."""
    first, weights = slope_stencil(slope)
    return np.asarray(np.einsum("k,k...->...", weights, table[first : first + 4]))


def tables_of(images: Images, model: Model) -> "CatalogueTables":
    """The last are kept, for the shifted skies and simulated samples that share them."""
    own = cast(WideCatalogue, images.catalogue)
    key = (
        own.declinations, own.peculiar_velocity, images.z_outliers, images.z_phot_is_posterior,
        images.galaxy_counts, model.hosts, model.field_redshifts, model.resolution,
    )  # fmt: skip
    if own.depths not in _KNOWN or _KNOWN[own.depths][0] != key:
        _KNOWN[own.depths] = key, CatalogueTables(images, model)
    return _KNOWN[own.depths][1]


class CatalogueTables:
    """Tables are on the grids' nodes. `count` redshifts reach as far as the catalogue does."""

    def __init__(self, images: Images, model: Model) -> None:
        hosts, field, own = (
            model.hosts,
            model.field_redshifts,
            cast(WideCatalogue, images.catalogue),
        )
        if not (isinstance(hosts, LuminosityHosts) and isinstance(field, LuminosityField)):
            raise InputError(
                "a catalogue needs the luminosity models of hosts and field galaxies",
                field="catalogue",
                remedy='Set hosts = "luminosity" in [model], and name no other field model.',
            )
        grids = grids_at(model.resolution)
        self.grid, self.magnitudes = grids.redshift, grids.magnitude
        self._velocity = own.peculiar_velocity
        self._outliers, self._is_posterior = images.z_outliers, images.z_phot_is_posterior
        m, dm, z = grids.magnitude.mag, grids.magnitude.quadrature, self.grid.z
        # The function's own counts, and not those it was fitted to, so that weights go as L^slope.
        self._ln_counts = np.log(field.galaxies.counts(m))
        self.field = aligned(field.density(z, m[:, None]))
        """P_F(z|m) by [m, z]."""
        density = hosts.density(m[:, None], z, CENTRAL_SLOPE)
        density /= np.einsum("m,mz->z", dm, density)
        self.hosts = aligned(np.where(density > 1e-12, density, 0))
        """P(m|z) at the central slope."""
        tilted = np.exp(np.outer(SLOPES - CENTRAL_SLOPE, tilts(m))) * dm
        norms = np.einsum("sm,mz->sz", tilted, self.hosts)
        shares = tilted[:, :, None] * self.hosts / norms[:, None]
        depths = own.depths
        listed = listed_share(m, grids.magnitude.step, depths.m50, depths.width, depths.limits)
        self.listed = (depths.share[:, None] * listed).astype(np.float32)
        """P(O|m) by [patch, m]."""
        numbers = (field_density(m, images.galaxy_counts) * dm)[:, None] * self.field

        area, weights, galaxies = self._whole_catalogue(own)
        listed_area = np.einsum("p,pm->m", area, self.listed)
        expected = np.einsum("m,mz->z", listed_area, numbers)
        evidence = z * self._smoothed(np.maximum(galaxies, expected))
        trust = evidence / (evidence + MODELS_WEIGHT)
        complete = np.einsum("m,smz->sz", listed_area, shares)
        self.ratio = 1 + trust * (self._over(weights / norms, complete) - 1)
        """T over the model's, by [slope node, z]."""
        lost = np.minimum(self.ratio / _LEAST_RATIO, 1)
        self.ln_scale = np.log(lost / (self.ratio * norms))
        """By [slope node, z]: what turns a tilted h into its part of g."""
        self.shares = (shares * lost[:, None]).astype(np.float32)
        """P(m|z) dm by [slope node, m, z]. With `listed` it gives c(z)."""
        self.numbers = numbers * (1 + trust * (self._over(galaxies, expected) - 1))
        """With `listed`, this gives n(z) per arcsec^2."""
        self.completeness = complete * lost / max(area.sum(), 1.0)
        """c by [slope node, z], averaged over the exposed footprint."""
        matters = self.completeness[_STEEP_NODE] > _NEGLIGIBLE * self.completeness.max()
        self.count = padded(int(np.flatnonzero(matters).max(initial=0)) + 1)

    def _smoothed(self, by_z: Floats) -> Floats:
        from scipy.ndimage import gaussian_filter1d

        steps = _SMOOTHING * self.grid.count / grids_at(1).redshift.count
        return np.asarray(gaussian_filter1d(by_z, steps, mode="constant"))

    def _over(self, seen: Floats, expected: Floats) -> Floats:
        return (self._smoothed(seen) + 1e-20) / (self._smoothed(expected) + 1e-20)

    def _whole_catalogue(self, own: WideCatalogue) -> tuple[Floats, Floats, Floats]:
        """Within the exposure: each patch's area, the sum of tilted h, and the sum of K."""
        from fastzdm.physics.optical.sky_index import exposed_pixels

        galaxies, exposed = own.galaxies, exposed_pixels(own)

        def build() -> dict[str, Floats]:
            chosen = np.repeat(exposed, np.diff(galaxies.starts))
            weights, numbers = np.zeros((len(SLOPES), self.grid.count)), np.zeros(self.grid.count)
            for start in range(0, len(chosen), _AT_ONCE):
                some = start + np.flatnonzero(chosen[start : start + _AT_ONCE])
                starts = np.append(np.arange(0, len(some), _GROUP), len(some))
                work, among = self.redshifts(galaxies, some), len(galaxies)
                hosted = self.hosted(work, galaxies.mag[some], starts, self.grid.count, among=among)
                weights += hosted.sum(axis=1, dtype=float)
                numbers += self.counted(work, starts, self.grid.count).sum(axis=0, dtype=float)
            return {"weights": weights, "numbers": numbers}

        choices = self._velocity, self._outliers, self._is_posterior
        sums = cached("weights", [own.content, exposed, self.hosts, self.field, choices], build)
        area = np.bincount(own.depths.patch, exposed, len(self.listed)) * pixel_area(galaxies)
        return np.asarray(area, float), sums["weights"], sums["numbers"]

    def redshifts(self, source: Galaxies | Candidates, some: Integers | slice) -> kernel.Redshifts:
        """What the kernels need to know of these galaxies."""
        grid, measured, stated = self.grid, source.z[some], source.z_error[some]
        by_distance, z = source.by_distance[some], np.where(np.isnan(measured), 1.0, measured)
        photometric = (stated > 0) & ~by_distance
        error = np.hypot(
            stated, np.where(by_distance, 0, (1 + z) * self._velocity / LIGHT_SPEED_KM_S)
        )
        # Clear of the nodes whose weights of quadrature are corrected for the ends.
        z = np.clip(z, grid.z[3], grid.z[-4])
        row = self.magnitudes.position(np.asarray(source.mag[some], float))
        galaxies = records(
            kernel.GALAXY, len(z), row=np.clip(row, 0, self.magnitudes.count - 1.001), z=z,
            error=error, position=grid.position(z), steps=error / grid.spacing_at(z),
            outliers=np.where(np.isnan(measured), 1, photometric * self._outliers),
            posterior=photometric & self._is_posterior,
        )  # fmt: skip
        nodes = aligned(np.array([np.arange(grid.count), grid.z, grid.spacing, grid.dz]))
        return kernel.Redshifts(
            galaxies, nodes, self.field, aligned_zeros(most_threads(), grid.count)
        )

    def hosted(
        self,
        galaxies: kernel.Redshifts,
        mag: np.ndarray,
        starts: Integers,
        count: int,
        factors: Floats | float = 1.0,
        slope: float | None = None,
        among: int = 0,
    ) -> Singles:
        """Each group's sum of factor times tilted h, by [slope node or this one slope, group, z].

        `among` is the number of galaxies in the whole task.
        """
        tilt, first = tilts(mag), SLOPES[0] if slope is None else slope
        lowest = (
            factors
            * np.exp(tilt * (first - CENTRAL_SLOPE))
            / np.exp(np.interp(mag, self.magnitudes.mag, self._ln_counts))
        )
        weights = np.column_stack([lowest, np.exp(tilt * SLOPE_STEP)])
        sums = aligned_zeros(len(SLOPES) if slope is None else 1, len(starts) - 1, count)
        return _collapsed(kernel.Collapse(galaxies, starts, self.hosts, weights, sums), among)

    def counted(self, galaxies: kernel.Redshifts, starts: Integers, count: int) -> Singles:
        """Each group's sum of K, by [group, z]."""
        weights, sums = np.ones((starts[-1], 2)), aligned_zeros(1, len(starts) - 1, count)
        return _collapsed(kernel.Collapse(galaxies, starts, self.field, weights, sums), 0)[0]


def _collapsed(work: kernel.Collapse, among: int) -> Singles:
    threads = spare_cores(most_threads()) if among >= FEWEST_SHARED else 1
    if (threads := usable_threads(threads)) > 1:
        run_on(threads, kernel.collapse_in_parallel, work)
    else:
        kernel.collapse(work, 0, 0, len(work.starts) - 1)
    return work.sums
