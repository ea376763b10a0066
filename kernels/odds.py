"""Candidates' odds, and each image's term ln(P(U) + sum of odds). Candidates lie in flat arrays."""

import math
from typing import NamedTuple

from fastzdm.kernels.binding import Bindable
from fastzdm.kernels.compiler import inline
from fastzdm.kernels.elementary import exp
from fastzdm.kernels.interpolation import ln_value, stencil
from fastzdm.kernels.lanes import LANES, Array, load, minimum, splat, store, total


class PositionWeights(NamedTuple):
    ln_table: Array
    """[theta0 node, candidate]."""
    theta: Array
    """The first theta0 node, then the weights of it and the next."""
    ln_scale: Array
    values: Array
    """Out."""


@Bindable
def weigh_positions(thread: int, first: int, stop: int, work: PositionWeights) -> None:
    """Interpolate ln P(x|O) in ln theta0 for these blocks of candidates, scale and exponentiate."""
    first_node, node_weights = int(work.theta[0]), work.theta[1:]
    for column in range(first * LANES, stop * LANES, LANES):
        running = load(work.ln_scale, column)
        for k in range(len(node_weights)):
            running += node_weights[k] * load(work.ln_table, (first_node + k, column))
        store(work.values, column, exp(minimum(running, 85.0), -85.0))


class ImageOdds(NamedTuple):
    images: Array
    """Burst, kind of image, first candidate, first with a redshift, and the end of them."""
    probability: Array
    """p(z|x_rad) dz by [burst, z]."""
    reach: Array
    density: Array
    """P(m|z), with rows to spare at the faint end."""
    unseen: Array
    mag_row: Array
    """The first of a candidate's four rows of `density`; it ascends within an image."""
    mag_weights: Array
    position: Array
    """P(x|O) / rho(m)."""
    point_spans: Array
    """The redshift points of a candidate that has any."""
    point_terms: Array
    """Position in steps of z, and quadrature weight over P_F(z|m)."""
    point_components: Array
    component_weights: Array
    ln_norm: Array
    ln_at_points: Array
    ln_integral: Array
    scratch: Array
    prior: Array
    """Out: the odds before `position`."""
    p_unseen: Array
    """Out: P(U|x_rad)."""
    ln_optical: Array
    """Out."""


@inline
def _four_magnitudes(work: ImageOdds, burst: int, row: int, p_mag: Array) -> None:
    a = b = c = d = splat(0.0)
    for z in range(0, work.reach[burst], LANES):
        p = load(work.probability, (burst, z))
        a += p * load(work.density, (row, z))
        b += p * load(work.density, (row + 1, z))
        c += p * load(work.density, (row + 2, z))
        d += p * load(work.density, (row + 3, z))
    p_mag[row], p_mag[row + 1], p_mag[row + 2], p_mag[row + 3] = (
        total(a),
        total(b),
        total(c),
        total(d),
    )


@inline
def _prior_with_redshift(work: ImageOdds, burst: int, candidate: int) -> float:
    prior = 0.0
    for point in range(work.point_spans[candidate, 0], work.point_spans[candidate, 1]):
        mixed = 0.0
        for k in range(len(work.component_weights)):
            mixed += work.component_weights[k] * work.point_components[point, k]
        ln_p = work.ln_at_points[point] - work.ln_integral[burst]
        if mixed > 0 and ln_p > -600:
            node, weights = stencil(work.point_terms[point, 0], len(work.ln_norm))
            ln_p -= ln_value(work.ln_norm, node, weights)
            prior += math.exp(ln_p) * mixed * work.point_terms[point, 1]
    return prior


@Bindable
def sum_odds(thread: int, first: int, stop: int, work: ImageOdds) -> None:
    """The optical terms of these images."""
    p_mag = work.scratch[thread]
    for image in range(first, stop):
        burst, kind = work.images[image, 0], work.images[image, 1]
        unseen = splat(0.0)
        for z in range(0, work.reach[burst], LANES):
            unseen += load(work.probability, (burst, z)) * load(work.unseen, (kind, z))
        work.p_unseen[image] = bracket = max(float(total(unseen)), 1e-30)

        start, with_redshift = work.images[image, 2], work.images[image, 3]
        done = 0
        for candidate in range(start, with_redshift):
            if work.mag_row[candidate] + 4 > done:
                done = max(done, work.mag_row[candidate])
                _four_magnitudes(work, burst, done, p_mag)
                done += 4
        for candidate in range(start, with_redshift):
            rows, w = p_mag[work.mag_row[candidate] :], work.mag_weights[candidate]
            prior = max(w[0] * rows[0] + w[1] * rows[1] + w[2] * rows[2] + w[3] * rows[3], 0)
            work.prior[candidate] = prior
            bracket += prior * work.position[candidate]
        for candidate in range(with_redshift, work.images[image, 4]):
            work.prior[candidate] = _prior_with_redshift(work, burst, candidate)
            bracket += work.prior[candidate] * work.position[candidate]
        work.ln_optical[image] = math.log(bracket)
