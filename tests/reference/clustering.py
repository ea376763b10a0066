"""C(z) in one image with a stated region, by direct sums over galaxies and cells of sky."""

import numpy as np
from astropy.coordinates import SkyCoord
from scipy.integrate import quad

from tests.reference.cosmology import Universe
from tests.reference.grids import COARSE_Z, FINE_Z, SPLIT, cells

MAG = cells(5, 40, 1750)
_ANGLES = cells(0, 2 * np.pi, 180).x


def correlation_depth(z, length):
    """xi = (r / length)^-1.72 (1 + z)^-2, integrated along a line that passes 1 arcsec away."""
    world, line = Universe(), 2 * quad(lambda t: (1 + t * t) ** -0.86, 0, np.inf)[0]
    across = world.comoving_distance(z) * np.pi / 648_000
    in_mpc = line * across * (across / length) ** -1.72 / (1 + z) ** 2
    return in_mpc * world.H0 * world.expansion(z) / 299_792.458


class Neighbours:
    """Functions of z are on the fine cells. `listed` is rho(m) P(O|m) on `MAG`."""

    def __init__(self, model, images, image, listed):
        self.region, self.place, self.images = images.region, images.localisations[image], images
        self.field = lambda z, mag: model.field_redshifts.density(z, np.asarray(mag))
        length = model.correlation_length or {"path": 8.5, "driver-table": 9}[model.galaxy_counts]
        self.depth = correlation_depth(COARSE_Z.x, length)
        self.density = self.field(COARSE_Z.x[:, None], MAG.x) @ (listed * MAG.dx)
        own, centre = images.candidates, SkyCoord(self.place.ra, self.place.dec, unit="deg")
        self.places, self.redshifts = {}, {}
        for k in np.flatnonzero(own.image == image):
            offsets = centre.spherical_offsets_to(SkyCoord(own.ra[k], own.dec[k], unit="deg"))
            self.places[k] = np.array([angle.arcsec for angle in offsets])
            self.redshifts[k] = self._redshifts(k)

    def _redshifts(self, k):
        own, z = self.images.candidates, FINE_Z.x
        field = self.field(z, own.mag[k])
        field /= field @ FINE_Z.dx
        if np.isnan(own.z[k]):
            return field
        if own.z_error[k] == 0:
            return np.diff(FINE_Z.edges > own.z[k]) / FINE_Z.dx
        pull = (z - own.z[k]) / own.z_error[k] / (1 + own.z_skew[k] * np.sign(z - own.z[k]))
        measured = np.exp(-(pull**2) / 2) * (1 if self.images.z_phot_is_posterior else field)
        outliers = self.images.z_outliers
        return (1 - outliers) * measured / (measured @ FINE_Z.dx) + outliers * field

    def _screen(self, theta):
        within = np.pi / 0.64 * ((theta**2 + 1.44) ** 0.64 - 1.44**0.64)
        return 1 + np.multiply.outer(within, self.density * self.depth)

    def _mean_kappa(self, points, weights, k):
        theta = np.hypot(*(points - self.places[k]).T)
        return (weights * (theta**2 + 1.44) ** -0.36) @ self._screen(theta) ** -2 * self.depth

    def _inside(self, east, north):
        if hasattr(self.region, "radius"):
            return np.hypot(east, north) <= self.region.radius
        return (abs(east) <= self.region.east_west / 2) & (
            abs(north) <= self.region.north_south / 2
        )

    def _expected(self, points, weights):
        """n integral kappa, ring by ring."""
        rings, share = np.append(0, np.geomspace(0.05, 3000, 400)), 0
        middles = (rings[1:] + rings[:-1])[:, None] / 2
        for (east, north), weight in zip(points, weights, strict=True):
            around = east + middles * np.sin(_ANGLES), north + middles * np.cos(_ANGLES)
            share += weight * self._inside(*around).mean(axis=1)
        return share @ -np.diff(1 / self._screen(rings), axis=0)

    def _contrast(self, fine, coarse, without=None):
        total = np.repeat(1 - self._expected(*coarse), SPLIT)
        for k, place in self.places.items():
            if k != without and self._inside(*place):
                total += self.redshifts[k] * np.repeat(self._mean_kappa(*fine, k), SPLIT)
        return total

    def _localisation(self, count):
        x = np.linspace(-4.5, 4.5, count)
        along, across = (each.ravel() for each in np.meshgrid(x, x))
        weights, angle = np.exp(-(along**2 + across**2) / 2), np.radians(self.place.theta)
        points = np.outer(self.place.a * along, [np.sin(angle), np.cos(angle)])
        points += np.outer(self.place.b * across, [np.cos(angle), -np.sin(angle)])
        return points, weights / weights.sum()

    def of_unseen(self):
        return self._contrast(self._localisation(101), self._localisation(13))

    def of_candidate(self, k):
        here = self.places[k][None], np.ones(1)
        contrast = self._contrast(here, here, k)
        return contrast / ((contrast * self.redshifts[k]) @ FINE_Z.dx)
