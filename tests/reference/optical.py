"""An image's P(U|x_rad), and its candidates' odds."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from tests.reference.clustering import MAG, Neighbours
from tests.reference.energy import arguments
from tests.reference.grids import (
    COARSE_Z,
    FINE_Z,
    SPLIT,
    Z_MAX,
    Z_MIN,
    redshift_cells,
    share_between,
)
from tests.reference.positions import inside_region, position_likelihood

CONTROL_VALUES = {
    "driver-table": [-6.7202, -3.5660, -1.8631, -0.7362],
    "path": [-6.41580144, -3.53188049, -1.68500105, -0.63090954],
}


def field_density(mag, images):
    """rho(m), the slope of Driver et al.'s counts."""
    control = np.array(CONTROL_VALUES[images.galaxy_counts])
    t = (mag - 15) / 15
    log_counts = control @ [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]
    slope = 3 * np.diff(control) @ [(1 - t) ** 2, 2 * t * (1 - t), t**2] / 15
    decals = 1.03 + 4.26 * np.exp(14 - mag) if images.decals_counts else 1
    return np.log(10) * slope * 10**log_counts * decals * images.density_scale


def split_normal_cells(mode, error, skew):
    """Cells about a photometric redshift, their widths weighted by its distribution."""
    below, above = error * (1 - skew), error * (1 + skew)
    low, high = max(Z_MIN, mode - 30 * below), min(Z_MAX, mode + 30 * above)
    grid = redshift_cells(len(FINE_Z.x), low, high)
    pull = (grid.x - mode) / np.where(grid.x < mode, below, above)
    return grid._replace(dx=grid.dx * np.exp(-(pull**2) / 2) / (np.sqrt(2 * np.pi) * error))


class Optical:
    """The optical terms for one kind of host."""

    def __init__(self, model, values):
        self.model, self.values = model, values

    def _unnormalised(self, mag, z):
        hosts = self.model.hosts
        return hosts.density(np.asarray(mag), z, **arguments(hosts, self.values))

    @cached_property
    def _table(self):
        return self._unnormalised(MAG.x, COARSE_Z.x[:, None])

    @cached_property
    def _norm(self):
        return self._table @ MAG.dx

    def host_density(self, mag, z):
        """P(m|z)."""
        return self._unnormalised(mag, z) / np.interp(z, COARSE_Z.x, self._norm)

    def _listed(self, images, image):
        seen = expit((images.m50[image] - MAG.x) / images.completeness_width[image])
        limits = images.bright_limit[image], images.faint_limit[image]
        seen *= share_between(*limits, MAG.edges[:-1], MAG.edges[1:])
        return seen * images.share[image] * (1 - images.masked[image])

    def neighbours(self, images, image):
        listed = self._listed(images, image) * field_density(MAG.x, images)
        return Neighbours(self.model, images, image, listed)

    def seen(self, images, image):
        """The chance that a host of each magnitude is listed."""
        seen = self._listed(images, image)
        if images.region is not None:
            where = images.localisations[image], images.region
            seen *= inside_region(*where, MAG.x, self.model, self.values["theta0"])
        return seen

    def over_hosts(self, by_magnitude):
        """Its mean under P(m|z), at each coarse redshift."""
        return self._table @ (by_magnitude * MAG.dx) / self._norm

    def unseen(self, images, image, p_z):
        """P(U|x_rad), from the probability in each fine redshift cell."""
        p_mag = (p_z.reshape(-1, SPLIT).sum(axis=1) / self._norm) @ self._table
        return p_mag @ ((1 - self.seen(images, image)) * MAG.dx)

    def odds(self, images, candidate, p_z, density_at):
        """One candidate's odds. `density_at(z, edges)` gives p(z|x_rad)."""
        galaxies = images.candidates
        mag, z, error = galaxies.mag[candidate], galaxies.z[candidate], galaxies.z_error[candidate]
        position = position_likelihood(
            images.localisations[galaxies.image[candidate]],
            galaxies.ra[candidate],
            galaxies.dec[candidate],
            galaxies.size[candidate],
            self.model.offsets,
            self.values["theta0"],
            galaxies.axis_ratio[candidate],
            galaxies.position_angle[candidate],
        )
        if position == 0:
            return 0.0
        held = p_z > 1e-16
        without_z = p_z[held] @ self.host_density(mag, FINE_Z.x[held])
        if np.isnan(z):
            prior = without_z
        elif error == 0:
            prior = self._with_redshift(mag, density_at, np.array([z]), np.ones(1), None)
        else:
            z, dz, edges = split_normal_cells(z, error, galaxies.z_skew[candidate])
            if images.z_phot_is_posterior:
                dz = dz / self._field_redshifts(z, mag)
            with_z = self._with_redshift(mag, density_at, z, dz, edges)
            prior = (1 - images.z_outliers) * with_z + images.z_outliers * without_z
        return prior * position / field_density(mag, images)

    def _field_redshifts(self, z, mag):
        return self.model.field_redshifts.density(z, np.full_like(z, mag))

    def _with_redshift(self, mag, density_at, z, dz, edges):
        """`dz` holds the likelihood of the measurement at each z."""
        as_host = (density_at(z, edges) * self.host_density(mag, z)) @ dz
        return as_host / (self._field_redshifts(z, mag) @ dz)
