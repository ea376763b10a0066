"""A burst's term against a wide catalogue, with every galaxy summed on fine cells of redshift."""

import astropy.units as u
import numpy as np
from astropy_healpix import HEALPix
from scipy.special import beta, expit, ndtr

from tests.reference.grids import COARSE_Z, FINE_Z, SPLIT, cells
from tests.reference.optical import field_density
from tests.reference.positions import position_likelihood
from tests.reference.radio import Population, Radio

Z, MAG = COARSE_Z, cells(5, 40, 700)
ARCSEC, LIGHT = np.pi / 648000, 299792.458
# T's ratio to the model's is smoothed by a Gaussian of this width in ln z + 14 sqrt(z).
SMOOTHING, MODELS_WEIGHT, LEAST_RATIO = 0.256, 20, 0.25


def directions(ra, dec):
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def places_in(localisation):
    """Directions that cover it, and their probabilities."""
    if not hasattr(localisation, "a"):
        ra, dec, probability = localisation.pixels()
        return directions(ra, dec), probability
    steps = np.linspace(-4.5, 4.5, 31)
    x, y = (grid.ravel() for grid in np.meshgrid(steps, steps))
    centre, angle = directions(localisation.ra, localisation.dec), np.radians(localisation.theta)
    east = np.cross([0, 0, 1], centre) / np.hypot(*centre[:2])
    north = np.cross(centre, east)
    major, minor = (
        east * np.sin(angle) + north * np.cos(angle),
        east * np.cos(angle) - north * np.sin(angle),
    )
    places = centre + ARCSEC * (
        np.outer(x * localisation.a, major) + np.outer(y * localisation.b, minor)
    )
    weights = np.exp(-(x**2 + y**2) / 2)
    return places / np.linalg.norm(places, axis=1, keepdims=True), weights / weights.sum()


def correlation_depth(length):
    """xi, integrated over redshift 1 arcsec from a galaxy."""
    rate = np.sqrt(0.30966 * (1 + Z.x) ** 3 + 1 - 0.30966) * 70.63 / LIGHT
    distance = Z.edges[0] / rate[0] + np.cumsum(Z.dx / rate) - Z.dx / rate / 2
    return beta(0.5, 0.36) * length * (distance * ARCSEC / length) ** -0.72 * rate / (1 + Z.x) ** 2


class Catalogue:
    def __init__(self, images, model, values):
        self.images, self.model, self.values = images, model, values
        own = self.own = images.catalogue
        self.sky, galaxies = HEALPix(2**own.galaxies.level, "nested"), own.galaxies
        self.directions, mag = directions(galaxies.ra, galaxies.dec), galaxies.mag.astype(float)
        self.posteriors = self._posteriors(mag)

        # W, over the model's T, is P(m|z) over the density of all galaxies in m and z.
        slope, on_sky = values["host_slope"], model.hosts.galaxies.on_sky
        norm = MAG.dx @ model.hosts.density(MAG.x[:, None], Z.x, slope)
        self.hosts = model.hosts.density(MAG.x[:, None], Z.x, slope) / norm * MAG.dx[:, None]
        field = model.field_redshifts.density(Z.x, mag[:, None])
        density = field * (on_sky(mag[:, None], Z.x) @ Z.dx)[:, None]
        self.weights = (
            model.hosts.density(mag[:, None], Z.x, slope) / norm / density * self.posteriors
        )
        self.numbers = model.field_redshifts.density(Z.x, MAG.x[:, None])
        self.numbers *= (field_density(MAG.x, images) * MAG.dx)[:, None]

        # The whole catalogue is exposed.
        area = self.sky.pixel_area.to_value(u.arcsec**2) * self._listed(own.depths.patch).sum(
            axis=0
        )
        seen, expected = self.posteriors.sum(axis=0), area @ self.numbers
        evidence = Z.x * self._smoothed(np.maximum(seen, expected))

        def ratio(seen, expected):
            measured = (self._smoothed(seen) + 1e-20) / (self._smoothed(expected) + 1e-20)
            return (evidence * measured + MODELS_WEIGHT) / (evidence + MODELS_WEIGHT)

        over_model = ratio(self.weights.sum(axis=0), area @ self.hosts)
        self.weights /= np.maximum(over_model, LEAST_RATIO)
        self.hosts *= over_model / np.maximum(over_model, LEAST_RATIO)
        self.numbers *= ratio(seen, expected)

    @staticmethod
    def _smoothed(values):
        at, edges = (np.log(z) + 14 * np.sqrt(z) for z in (Z.x, Z.edges))
        return np.diff(ndtr((edges - at[:, None]) / SMOOTHING)) @ values

    def _posteriors(self, mag):
        """K(z) by [galaxy, z]."""
        galaxies, images = self.own.galaxies, self.images
        field = self.model.field_redshifts.density(Z.x, mag[:, None])
        z, stated = galaxies.z[:, None].astype(float), galaxies.z_error[:, None].astype(float)
        by_distance = galaxies.by_distance[:, None]
        error = np.hypot(
            stated, np.where(by_distance, 0, (1 + z) * self.own.peculiar_velocity / LIGHT)
        )
        photometric = (stated > 0) & ~by_distance
        measured = np.diff(ndtr((Z.edges - z) / error)) / Z.dx
        measured *= np.where(photometric & images.z_phot_is_posterior, 1, field)
        measured /= (measured @ Z.dx)[:, None]
        wrong = photometric * images.z_outliers
        return np.where(np.isnan(z), field, (1 - wrong) * measured + wrong * field)

    def _listed(self, patch):
        depths = self.own.depths
        m50, width, share = (
            column[patch, None] for column in (depths.m50, depths.width, depths.share)
        )
        return (
            share
            * expit((m50 - MAG.x) / width)
            * (depths.limits[0] < MAG.x)
            * (depths.limits[1] > MAG.x)
        )

    def _unlisted(self, localisation):
        """(1 - c) C."""
        places, probability = places_in(localisation)
        pixels = self.sky.xyz_to_healpix(*places.T)
        covered = np.isin(pixels, self.own.galaxies.pixels)
        patch = self.own.depths.patch[self.own.galaxies.pixels.searchsorted(pixels[covered])]
        listed = probability[covered] @ self._listed(patch)
        if not (self.images.clustering and covered.any()):
            return 1 - listed @ self.hosts
        # Each galaxy's distance from the burst, as a histogram.
        rings = cells(0, self.own.neighbour_radius, 1500, np.sqrt)
        depth = correlation_depth(self.model.correlation_length or 9.0)
        excess, density = (rings.x[:, None] ** 2 + 1.2**2) ** -0.36 * depth, listed @ self.numbers
        areas = np.pi * np.diff(rings.edges**2)[:, None]
        kappa = (
            excess / (1 + density * (np.cumsum(excess * areas, axis=0) - excess * areas / 2)) ** 2
        )
        factor = 1 - density * (kappa * areas).sum(axis=0)
        reach = np.linalg.norm(places - places[0], axis=1).max() + rings.edges[-1] * ARCSEC
        for j in np.flatnonzero(np.linalg.norm(self.directions - places[0], axis=1) < reach):
            apart = np.linalg.norm(places - self.directions[j], axis=1) / ARCSEC
            factor += self.posteriors[j] * (
                np.histogram(apart, rings.edges, weights=probability)[0] @ kappa
            )
        return (1 - listed @ self.hosts) * factor

    def odds(self, image, p_z):
        """Of an unlisted host, and by row of the file of each galaxy that could be the host."""
        localisation, galaxies = self.images.localisations[image], self.own.galaxies
        places, share = places_in(localisation)[0], self.values["host_share"]
        apart = np.linalg.norm(self.directions - places.mean(axis=0), axis=1)
        reach = (
            np.linalg.norm(places - places.mean(axis=0), axis=1).max() + 6 * ARCSEC * galaxies.size
        )
        found = {}
        for k in np.flatnonzero(apart < reach):
            looks = (float(getattr(galaxies, name)[k]) for name in ("ra", "dec", "size"))
            shape = float(galaxies.axis_ratio[k]), float(galaxies.position_angle[k])
            position = position_likelihood(
                localisation, *looks, self.model.offsets, self.values["theta0"], *shape
            )
            found[int(galaxies.row[k])] = share * position * (p_z @ self.weights[k])
        return 1 - share + share * (p_z @ self._unlisted(localisation)), found


def evaluate_catalogue(run, **changes):
    """For each burst of a run of one survey and one catalogue: ln_optical, and p_host by row."""
    values, (survey,), (images,) = run.values | changes, run.surveys, run.images
    radio, catalogue = Radio(survey, Population(run, values)), Catalogue(images, run.model, values)
    for burst in range(len(survey.bursts)):
        in_cell = radio.f(burst, FINE_Z.x, FINE_Z.edges) * FINE_Z.dx
        unlisted, odds = catalogue.odds(
            burst, in_cell.reshape(-1, SPLIT).sum(axis=1) / in_cell.sum()
        )
        total = unlisted + sum(odds.values())
        yield np.log(total), {row: own / total for row, own in odds.items()}
