"""An image's P(U|x_rad), and its candidates' odds."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from tests.reference.energy import arguments
from tests.reference.grids import COARSE_Z, FINE_Z, SPLIT, cells, photometric_cells, share_between
from tests.reference.positions import inside_region, position_likelihood

MAG = cells(5, 40, 1750)


def field_density(mag, images):
    """rho(m), the slope of Driver et al.'s counts."""
    control = np.array([-6.41580144, -3.53188049, -1.68500105, -0.63090954])
    t = (mag - 15) / 15
    log_counts = control @ [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]
    slope = 3 * np.diff(control) @ [(1 - t) ** 2, 2 * t * (1 - t), t**2] / 15
    decals = 1.03 + 4.26 * np.exp(14 - mag) if images.decals_counts else 1
    return np.log(10) * slope * 10**log_counts * decals * images.density_scale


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

    def unseen(self, images, image, p_z):
        """P(U|x_rad), from the probability in each fine redshift cell."""
        seen = expit((images.m50[image] - MAG.x) / images.completeness_width[image])
        limits = images.bright_limit[image], images.faint_limit[image]
        seen *= share_between(*limits, MAG.edges[:-1], MAG.edges[1:])
        if images.region is not None:
            where = images.localisations[image], images.region
            seen *= inside_region(*where, MAG.x, self.model, self.values["theta0"])
        p_mag = (p_z.reshape(-1, SPLIT).sum(axis=1) / self._norm) @ self._table
        return p_mag @ ((1 - seen) * MAG.dx)

    def odds(self, images, candidate, p_z, density_at):
        """One candidate's odds. `density_at(z, edges)` gives p(z|x_rad)."""
        galaxies, field = images.candidates, self.model.field_redshifts
        mag, z, error = galaxies.mag[candidate], galaxies.z[candidate], galaxies.z_error[candidate]
        position = position_likelihood(
            images.localisations[galaxies.image[candidate]],
            galaxies.ra[candidate],
            galaxies.dec[candidate],
            galaxies.size[candidate],
            self.model.offsets,
            self.values["theta0"],
        )
        if position == 0:
            return 0.0
        if np.isnan(z):
            held = p_z > 1e-16
            as_host, as_field = p_z[held] @ self.host_density(mag, FINE_Z.x[held]), 1
        else:
            z, dz, edges = photometric_cells(z, error) if error else (np.array([z]), [1], None)
            as_host = (density_at(z, edges) * self.host_density(mag, z)) @ dz
            as_field = field.density(z, np.full_like(z, mag)) @ dz
        return as_host * position / (field_density(mag, images) * as_field)
