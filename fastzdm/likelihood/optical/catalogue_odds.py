"""The stage for bursts that have a wide catalogue in place of a cut-out."""

from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers
from fastzdm.datatypes.images import Images
from fastzdm.kernels.optical import catalogue_odds as kernel
from fastzdm.kernels.simd.lanes import aligned, aligned_zeros
from fastzdm.likelihood.numerics.stage import Layout, Parts, Stage, records
from fastzdm.likelihood.optical.candidates import MatchedCandidates, candidate_density
from fastzdm.likelihood.optical.catalogue_fields import CatalogueFields
from fastzdm.likelihood.optical.catalogue_tables import tables_of, tilts
from fastzdm.likelihood.optical.odds import HostChances
from fastzdm.likelihood.radio.bursts import BurstIntegrals


class CatalogueInputs(NamedTuple):
    """Of one set of images, at one point."""

    probability: Floats
    """p(z|x_rad) dz by [image, z]."""
    slope: float
    theta0: Floats
    """By image."""


class CatalogueMatches(MatchedCandidates):
    """The same for the sets of images that have a wide catalogue."""

    @staticmethod
    def sets_of(layout: Layout) -> tuple[Images, ...]:
        return layout.catalogues


class CatalogueOdds(Stage):
    """Each burst's ln_optical = ln(1 + host_share integral p(z|x_rad) (g(z) - 1) dz), where

        g = (1 - c(z)) C(z) + sum_k W_k(z) P(x_k|O) K_k(z) / T(z).

    c is the catalogue's completeness, C the factor for clustering, and K_k a galaxy's redshift
    posterior. W_k = luminosity^host_slope, and T is all galaxies' W per arcsec^2 and unit z.
    The methods take the full sum over galaxies, at the point in slot 0.
    """

    kernels = kernel.sum_catalogue_odds, kernel.sum_catalogue_odds_in_parallel

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_catalogues

    def __init__(self, parts: Parts) -> None:
        layout, radio, matches = parts.layout, parts[BurstIntegrals], parts[CatalogueMatches]
        scales = ["theta0", "theta0_rep"][: layout.populations]
        scales *= layout.model.offsets == "exponential"
        super().__init__(["host_share", "host_slope", *scales], radio)
        self.matches, sets = matches, {k: one for k, one in enumerate(matches.sets) if len(one)}
        count = max(tables_of(images, layout.model).count for images in sets.values())
        self.fields = {
            k: CatalogueFields(images, layout.model, count) for k, images in sets.items()
        }

        excess = aligned_zeros(len(kernel.SLOPES), len(matches.burst), count)
        ln_scale = aligned_zeros(len(kernel.SLOPES), len(matches.sets), count)
        ends = np.zeros((2, len(matches.burst)), np.int64)
        shapes, ln_weights, mags, before = [], [], [], 0
        for k, fields in self.fields.items():
            (collapsed, resolved), (here, image) = fields.collapsed(), self._places(k)
            for node, table in enumerate(collapsed):
                excess[node, here] = table[image]
            ln_scale[:, k] = fields.tables.ln_scale[:, :count]
            listed = fields.images.candidates
            starts = listed.image[resolved.candidates].searchsorted([image, image + 1])
            ends[:, here], before = before + starts, before + len(resolved.candidates)
            shapes.append(fields.shapes(resolved.candidates, kernel.CENTRAL_SLOPE))
            ln_weights.append(resolved.ln_positions)
            mags.append(listed.mag[resolved.candidates])
        self.work = kernel.CatalogueOdds(
            matches=records(
                kernel.MATCH, len(matches.burst), burst=matches.burst, set=matches.image_set,
                population=matches.population, first=ends[0], stop=ends[1],
                end=count * excess.any(axis=(0, 2)),
            ),
            integrals=radio.work.integrals,
            probability=radio.work.probability,
            excess=excess,
            ln_scale=ln_scale,
            shapes=aligned(np.concatenate(shapes)),
            ln_weights=np.concatenate(ln_weights).astype(np.float32),
            tilts=tilts(np.concatenate(mags)),
            scale=aligned_zeros(layout.threads, len(matches.sets), count),
            values=layout.zeros(8),
            terms=layout.zeros(len(matches.burst)),
        )  # fmt: skip

    def _places(self, image_set: int) -> tuple[Integers, Integers]:
        """One set's bursts among the matches, and their images."""
        here = np.flatnonzero(self.matches.image_set == image_set)
        return here, self.matches.image[here]

    def of_set(self, image_set: int) -> CatalogueInputs:
        work, (here, image), burst = self.work, self._places(image_set), self.matches.burst
        nodes, count = work.probability.shape[2], len(self.matches.sets[image_set])
        within = np.arange(nodes) < work.integrals[0]["reach"][burst[here], None]
        probability, theta0 = np.zeros((count, nodes)), np.full(count, work.values[0, 2])
        probability[image] = np.where(within, work.probability[0, burst[here]], 0)
        theta0[image] = work.values[0, 2 + self.matches.population[here]]
        return CatalogueInputs(probability, float(work.values[0, 1]), theta0)

    def _unlisted(self, image_set: int, probability: Floats, slope: float) -> Floats:
        share = self.work.values[0, 0]
        return (1 - share) * probability + share * self.fields[image_set].unlisted(
            probability, slope
        )

    def chances(self) -> HostChances:
        """p_host = host_share odds / the burst's sum, and the same of an unlisted host."""
        matches, share = self.matches, self.work.values[0, 0]
        unseen, priors, positions = np.zeros(len(matches.burst)), {}, {}
        for k, fields in self.fields.items():
            (probability, slope, theta0), (here, image) = self.of_set(k), self._places(k)
            unseen[here] = self._unlisted(k, probability, slope).sum(axis=1)[image]
            density = candidate_density(fields.images)
            priors[fields.images] = share * fields.priors(probability, slope) * density
            positions[fields.images] = fields.positions(theta0) / density
        prior, position = (
            matches.gather(lambda images, own=own: own.get(images, np.zeros(0)))  # type: ignore[misc]
            for own in (priors, positions)
        )
        odds, unseen = prior * position, np.maximum(unseen, kernel.LEAST_RATIO)
        total = unseen + np.bincount(matches.owner, odds, len(unseen))
        return HostChances(prior, position, odds / total[matches.owner], unseen / total)

    def unseen_priors(self) -> Floats:
        """P(U|x_rad) = 1 - host_share integral p(z|x_rad) c(z) dz, before any galaxy is seen."""
        listed = np.zeros(len(self.matches.burst))
        for k, fields in self.fields.items():
            (probability, slope, _), (here, image) = self.of_set(k), self._places(k)
            each = probability[:, : fields.count] * fields.completeness(slope)
            listed[here] = each.sum(axis=1)[image]
        return np.clip(1 - self.work.values[0, 0] * listed, kernel.LEAST_RATIO, 1)

    def ln_optical(self) -> Floats:
        return np.asarray(self.work.terms[0])

    def by_redshift(self) -> tuple[Floats, Floats, Floats]:
        """Odds by [match, z], as `Odds` has them. Galaxies without a spectrum are in the last."""
        missed, seen, blurred = np.zeros(
            (3, len(self.matches.burst), self.work.probability.shape[2])
        )
        for k, fields in self.fields.items():
            (probability, slope, theta0), (here, image) = self.of_set(k), self._places(k)
            missed[here] = self._unlisted(k, probability, slope)[image]
            listed, sums = fields.images.candidates, np.zeros((len(probability), fields.count))
            weights = fields.positions(theta0) * (np.isnan(listed.z) | (listed.z_error > 0))
            for some, odds in fields.by_redshift(probability, slope):
                owners, starts = np.unique(listed.image[some], return_index=True)
                sums[owners] += np.add.reduceat(odds * weights[some, None], starts)
            blurred[here, : fields.count] = self.work.values[0, 0] * np.maximum(sums[image], 0)
        return missed, seen, blurred

    def cost(self) -> tuple[float, float]:
        work = self.work
        cells = work.excess[0].size
        return 14 * cells + 3 * work.shapes.size, 20 * cells + work.shapes.nbytes
