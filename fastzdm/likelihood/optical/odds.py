"""The stage for each candidate's odds of being the host, and the factors of those odds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastzdm.datatypes.arrays import Floats, Singles
from fastzdm.datatypes.model import FieldRedshifts
from fastzdm.kernels.optical import odds as kernel
from fastzdm.kernels.simd.lanes import padded
from fastzdm.likelihood.numerics.grids import RedshiftPoints, deposit_linearly
from fastzdm.likelihood.numerics.stage import Parts, Stage, on_cache_lines, records
from fastzdm.likelihood.optical.candidates import MatchedCandidates
from fastzdm.likelihood.optical.columns import Columns, Positions, clustering_tables
from fastzdm.likelihood.optical.hosts import Hosts
from fastzdm.likelihood.optical.neighbours import Neighbours
from fastzdm.likelihood.optical.photometric import BroadRedshifts, PhotometricPriors
from fastzdm.likelihood.optical.regions import MissedHosts
from fastzdm.likelihood.radio.bursts import AtRedshifts, BurstIntegrals

_AT_ONCE = 512


class HostChances(NamedTuple):
    """At one point. Candidates are in the order of `MatchedCandidates`."""

    prior: Floats
    """Each candidate's odds over its `position`, per magnitude."""
    position: Floats
    p_host: Floats
    p_unseen: Floats
    """By image."""


class Odds(Stage):
    """Each image's ln_optical = ln(P(U|x_rad) + sum of its candidates' odds), where

        odds = P(m|x_rad) P(x|O) / rho(m),    or with a redshift
        odds = p(z|x_rad) P(m|z) P(x|O) / (rho(m) P_F(z|m)),

    and a possible outlier has a share of each. With clustering, each has a factor at each z from
    `Neighbours`. Odds have no unit, and `terms` is by [image]. The kernel
    keeps no candidate's odds: the methods find them, and their factors, at slot 0's point.
    """

    kernels = kernel.sum_odds, kernel.sum_odds_in_parallel

    @staticmethod
    def needed(parts: Parts) -> bool:
        return parts.layout.has_images

    def __init__(self, parts: Parts) -> None:
        layout, matches, points = parts.layout, parts[MatchedCandidates], parts[RedshiftPoints]
        radio, missed, columns = parts[BurstIntegrals], parts[MissedHosts], parts[Columns]
        hosts, positions, broad = parts[Hosts], parts[Positions], parts.get(PhotometricPriors)
        measured = parts.get(AtRedshifts)
        super().__init__([], radio, hosts, positions)
        self.matches, self._columns, self._positions, self._broad = (
            matches,
            columns,
            positions,
            broad,
        )
        kind = np.zeros(len(matches.burst), np.int64)
        for k, kinds in enumerate(missed.kinds):
            kind[matches.image_set == k] = kinds[matches.image[matches.image_set == k]]

        # Redshifts are numbered among the candidates that have one.
        own, with_points = (
            hosts.points,
            np.flatnonzero(~parts[BroadRedshifts].chosen[matches.has_z]),
        )
        self._owner = np.repeat(with_points, np.diff(points.starts)[~points.secure])
        self._node = np.where(points.width[own] > 0, np.maximum(points.position[own], 1), np.nan)
        self._weight, self._field = points.weight[own], np.ones(len(matches.outliers))
        if len(own):
            self._weigh_points(parts[BroadRedshifts].field, points.z[own], hosts.point_mag)
        if broad:
            self._field[broad.places] = broad.field
        self._neighbours = neighbours = parts.get(Neighbours)
        if neighbours:
            galaxy, node = np.flatnonzero(matches.has_z)[self._owner], points.position[own]
            node = np.clip(node, 1, layout.grids.redshift.count - 2)
            below, above = (neighbours.of_candidates[galaxy, node.astype(int) + k] for k in (0, 1))
            self._weight = self._weight * (below + node % 1 * (above - below))
        self._scale = (1 - matches.outliers) / self._field
        starts = self._owner.searchsorted(np.arange(len(self._field) + 1))
        self._places, by_image = own, starts[columns.redshift_starts]
        self.work = kernel.ImageOdds(
            images=records(
                kernel.IMAGE, len(kind), burst=matches.burst, kind=kind,
                population=matches.population, start=columns.starts, end=columns.ends,
                middle=columns.middles,
                apart=matches.owner[columns.apart].searchsorted(np.arange(len(kind))),
                first=columns.redshift_starts[:-1], stop=columns.redshift_starts[1:],
                place=np.append(own, 0)[by_image[:-1]],
            ),
            rows=columns.rows,
            clustering=clustering_tables(parts),
            tilts=hosts.work.tilts,
            position=positions.work.values,
            integrals=radio.work.integrals,
            probability=radio.work.probability,
            density=hosts.work.density,
            unseen=hosts.work.unseen,
            point_starts=starts,
            point_weights=self._weight * self._scale[self._owner],
            ln_at_points=measured.work.ln_at_points if measured else layout.zeros(0),
            at_points=hosts.work.at_points,
            scratch=on_cache_lines((layout.threads, padded(np.diff(by_image).max()))),
            priors=broad.work.priors if broad else layout.zeros(len(self._field)),
            terms=layout.zeros(len(kind), dtype=kernel.IMAGE_TERM),
        )  # fmt: skip

    def _weigh_points(self, model: FieldRedshifts, z: Floats, mag: Floats) -> None:
        """A posterior Q(z) holds the field's P_F(z|m), so its likelihood is Q / P_F."""
        density, owner = model.density(z, mag), self._owner
        is_posterior = self.matches.has_posterior(self.matches.has_z)[owner] & ~np.isnan(self._node)
        divided = self._weight / np.maximum(density, 1e-30)
        divided /= np.maximum(self._summed(divided), 1e-300)[owner]
        self._weight = np.where(is_posterior, divided, self._weight)
        self._field = np.maximum(self._summed(self._weight * density), 1e-300)

    def _summed(self, by_point: Floats) -> Floats:
        return np.bincount(self._owner, by_point, len(self._field)).astype(float)

    def _probability(self) -> Floats:
        """p(z|x_rad) dz by [image, z]."""
        work, burst = self.work, self.matches.burst
        within = np.arange(work.probability.shape[2]) < work.integrals[0]["reach"][burst, None]
        return np.where(within, work.probability[0, burst], 0).astype(float)

    def _at_points(self) -> tuple[Floats, Floats]:
        """P(m|z) at each point, and p(z|x_rad) times its weight."""
        work, matches = self.work, self.matches
        burst = matches.burst[matches.owner[matches.has_z][self._owner]]
        ln_integral = np.nan_to_num(work.integrals[0]["ln_integral"][burst])
        redshift = np.exp(work.ln_at_points[0, self._places] - ln_integral) * self._weight
        mixed, ln_factor = work.at_points[0]
        return mixed * np.exp(ln_factor), redshift

    def chances(self) -> HostChances:
        """p_host = odds / (P(U|x_rad) + sum of odds), and the same of an unseen host."""
        work, matches, position = self.work, self.matches, self._positions.last()
        prior = self._clustered_priors() if self._neighbours else self._plain_priors()
        prior[matches.has_z] += work.priors[0]
        odds, unseen = prior * position, work.terms[0]["unseen"]
        total = unseen + np.bincount(matches.owner, odds, len(unseen))
        return HostChances(prior, position, odds / total[matches.owner], unseen / total)

    def _plain_priors(self) -> Floats:
        """P(m|x_rad), times the chance of having no redshift or a wrong one."""
        work, matches, first = self.work, self.matches, self._columns.first_row
        low, probability = int(first.min(initial=work.density.shape[2])), self._probability()
        rows = work.density[0, :, low : first.max(initial=0) + 4]
        p_mag = np.empty((len(probability), rows.shape[1]))
        for population, density in enumerate(rows):
            own = matches.population == population
            p_mag[own] = probability[own] @ density.T
        at = matches.owner * p_mag.shape[1] + (first - low)
        terms = (p_mag.ravel()[at + k] * self._columns.weights[:, k] for k in range(4))
        return np.asarray(np.maximum(sum(terms), 0))

    def _clustered_priors(self) -> Floats:
        probability, priors = self._probability().astype(np.float32), []
        for some, hosted in self._hosted():
            priors.append(np.einsum("cz,cz->c", hosted, probability[self.matches.owner[some]]))
        return np.maximum(np.concatenate([np.zeros(0), *priors]), 0)

    def _hosted(self) -> Iterator[tuple[slice, Singles]]:
        """For some candidates at a time: P(m|z) as in those priors, with the neighbours' factor."""
        assert self._neighbours
        columns, density = self._columns, self.work.density[0]
        first = self.matches.population[self.matches.owner] * density.shape[1] + columns.first_row
        for some in (slice(k, k + _AT_ONCE) for k in range(0, len(first), _AT_ONCE)):
            rows = density.reshape(-1, density.shape[2])[first[some, None] + np.arange(4)]
            mixed = np.einsum("ck,ckz->cz", columns.weights[some], rows)
            yield some, mixed * self._neighbours.of_candidates[some]

    def unseen_priors(self) -> Floats:
        """P(U|x_rad) by image."""
        return np.asarray(self.work.terms[0]["p_unseen"])

    def ln_optical(self) -> Floats:
        return np.asarray(self.work.terms[0]["ln_optical"])

    def redshift_factors(self) -> tuple[Floats, Floats, Floats]:
        """P(m|z), p(z|x_rad) and P_F(z|m) of the candidates with a redshift, over its error."""
        magnitude, redshift = self._at_points()
        terms = redshift * magnitude, redshift, self._weight * magnitude, self._weight
        sums = np.array([self._summed(term) for term in terms])
        if self._broad:
            sums[:, self._broad.places] = self._broad.factors(self._probability())
        # Where the burst rules the redshift out, P(m|z) is averaged over the error alone.
        hosted, plain = np.where(sums[1] > 1e-250, sums[:2], sums[2:])
        return np.maximum(hosted, 0) / plain, np.maximum(sums[1], 0), self._field

    def _summed_rows(self) -> Singles:
        """Each image's rows of P(m|z), weighted by its candidates' positions, by [image, z]."""
        from scipy.sparse import csr_array

        work = self.work
        images, (populations, magnitudes, nodes) = work.images, work.density.shape[1:]
        counts = images["end"] - images["start"]
        image = np.repeat(np.arange(len(images)), counts)
        column = np.arange(len(image)) + (images["end"] - np.cumsum(counts))[image]
        population = self.matches.population[image]
        rows = population * magnitudes + work.rows[column]
        shares = csr_array(
            (work.position[0, population, column], rows, np.append(0, np.cumsum(counts))),
            shape=(len(images), populations * magnitudes),
        )
        return np.asarray(shares @ work.density[0].reshape(-1, nodes))

    def by_redshift(self) -> tuple[Floats, Floats, Floats]:
        """Odds by [image, z]: of an unseen host, of magnitudes alone, of photometric redshifts."""
        work, matches, probability = self.work, self.matches, self._probability()
        missed = work.unseen[0, matches.population, work.images["kind"]]
        position, nodes = self._positions.last(), probability.shape[1]
        if self._neighbours:
            missed = missed * self._neighbours.of_unseen
            seen = np.zeros(probability.shape, np.float32)
            for some, hosted in self._hosted():
                owners, firsts = np.unique(matches.owner[some], return_index=True)
                seen[owners] += np.add.reduceat(position[some, None] * hosted, firsts)
        else:
            seen = self._summed_rows()

        position = position[matches.has_z]
        wide, image = ~np.isnan(self._node), matches.owner[matches.has_z][self._owner]
        odds = (np.prod(self._at_points(), axis=0) * (position * self._scale)[self._owner])[wide]
        blurred = deposit_linearly((self._node + image * nodes)[wide], odds, probability.size)
        blurred = blurred.reshape(probability.shape)
        if self._broad:
            blurred += self._broad.by_redshift(probability, position[self._broad.places])
        return probability * missed, probability * seen, blurred

    def cost(self) -> tuple[float, float]:
        work = self.work
        images, reach = work.images, work.integrals[0]["reach"][work.images["burst"]]
        operations = 2 * reach @ (1 + images["end"] - images["start"]) + 40 * len(self._places)
        return operations, 4 * reach.sum() + 6 * len(work.rows) + 40 * len(self._places)
