"""Each image's term, ln(P(U|x_rad) + the sum of its candidates' odds).

An image has a stretch of *columns* in flat arrays. The first ones are rows of P(m|z), among which
its candidates have shared out their P(x|O) / rho(m) as weights of interpolation in m. Then comes a
column for each candidate that has a redshift.

With clustering, each candidate's weight has a factor at each z. Reading all of those would triple
the time. So what they add to the shared rows is summed beforehand, for hosts of several slopes, and
only a candidate that cannot be treated so has four rows to itself, and its own factor.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import get_thread_id, njit, prange

from fastzdm.kernels.compiler import OPTIONS, cached, inline, kernel, signed
from fastzdm.kernels.simd.elementary import exp64
from fastzdm.kernels.simd.interpolation import stencil
from fastzdm.kernels.simd.lanes import LANES, Array, Lanes, Record, load, splat, total
from fastzdm.kernels.simd.pointers import pointer_to

# The images that a thread takes at a time.
IMAGE_GROUP = 16
# Its rows, in fours, are the columns from `start` up to `end`. `first` up to `stop` are its
# candidates among those that have a redshift, and its points in `ln_at_points` begin at `place`.
# Shared rows begin at `middle`. The candidates before that have their factors from row `apart` on.
IMAGE = np.dtype(
    [(name, np.int64) for name in ("burst", "kind", "population", "start", "end", "first", "stop")]
    + [(name, np.int64) for name in ("place", "middle", "apart")]
)
# P(U|x_rad), the same with the factor for clustering, and the image's term.
IMAGE_TERM = np.dtype([("p_unseen", float), ("unseen", float), ("ln_optical", float)])


class Clustering(NamedTuple):
    """A table that is not needed is empty."""

    unseen: Array
    """C(z) by [image, z]."""
    apart: Array
    """The factor by [candidate with its own rows, z]."""
    shifts: Array
    """The sum over the others of position P(m|z) (factor - 1), by [node of tilt, image, z]."""
    first_tilt: float
    tilt_step: float


class ImageOdds(NamedTuple):
    images: Array
    rows: Array
    """Each column's row of `density`."""
    clustering: Clustering
    tilts: Array
    """The host model's, by [slot, population]."""
    position: Array
    """P(x|O) / rho(m) in magnitudes, by [slot, population, column]."""
    integrals: Array
    probability: Array
    """p(z|x_rad) dz by [slot, burst, z]."""
    density: Array
    """P(m|z) per magnitude, by [slot, population, m, z]."""
    unseen: Array
    """P(U|z) by [slot, population, kind of image, z]."""
    point_starts: Array
    """Where each measured redshift's points start. One that is summed on the grid has none."""
    point_weights: Array
    """A quadrature weight over P_F(z|m), times the chance that the redshift is no outlier."""
    ln_at_points: Array
    at_points: Array
    scratch: Array
    """[thread, point of an image]."""
    priors: Array
    """In, or for those with points out: a redshift's odds over `position`, by [slot, redshift]."""
    terms: Array
    """Out, by [slot, image]."""


@inline
def _shift(work: Clustering, index: int, tilt: float, probability: Array, reach: int) -> Lanes:
    node, w = stencil((tilt - work.first_tilt) / work.tilt_step, len(work.shifts))
    running, shifts = splat(0.0), work.shifts
    for z in range(0, reach, LANES):
        low = w[0] * load(shifts, (node, index, z)) + w[1] * load(shifts, (node + 1, index, z))
        high = w[2] * load(shifts, (node + 2, index, z)) + w[3] * load(shifts, (node + 3, index, z))
        running += load(probability, z) * (low + high)
    return running


@kernel
def sum_odds(work: ImageOdds, point: Record, slot: int, thread: int, first: int, stop: int) -> None:
    """For these groups of images, with sums over the redshift nodes:

    P(U|x_rad) = sum p(z|x_rad) dz P(U|z) C(z),
    ln_optical = ln(P(U|x_rad) + sum p(z|x_rad) dz sum_rows position P(m|z) + sum position prior).
    """
    clustering = work.clustering
    for index in range(first * IMAGE_GROUP, min(stop * IMAGE_GROUP, len(work.images))):
        image, term = work.images[index], work.terms[slot, index]
        burst, position = work.integrals[slot, image.burst], work.position[slot, image.population]
        probability = work.probability[slot, image.burst]
        density, missed = work.density[slot, image.population], work.unseen[slot, image.population]
        unseen = seen = splat(0.0)
        for z in range(0, burst.reach, LANES):
            unseen += load(probability, z) * load(missed, (image.kind, z))
        term.p_unseen = term.unseen = max(float(total(unseen)), 1e-30)
        if len(clustering.unseen):
            unseen = splat(0.0)
            for z in range(0, burst.reach, LANES):
                contrast = load(clustering.unseen, (index, z))
                unseen += load(probability, z) * load(missed, (image.kind, z)) * contrast
            term.unseen = max(float(total(unseen)), 1e-30)
        if len(clustering.shifts):
            tilt = work.tilts[slot, image.population]
            seen = _shift(clustering, index, tilt, probability, burst.reach)
        for column in range(image.start, image.end, 4):
            # Unsigned, or each index would be tested for counting from the end.
            at, one, two = np.uint64(column), np.uint64(1), np.uint64(2)
            a, b = splat(position[at]), splat(position[at + one])
            c, d = splat(position[at + two]), splat(position[at + two + one])
            i, j = work.rows[at], work.rows[at + one]
            k, m = work.rows[at + two], work.rows[at + two + one]
            for z in range(0, burst.reach, LANES):
                low = a * load(density, (i, z)) + b * load(density, (j, z))
                rows = low + c * load(density, (k, z)) + d * load(density, (m, z))
                if column < image.middle:
                    rows *= load(clustering.apart, (image.apart + (column - image.start) // 4, z))
                seen += load(probability, z) * rows
        bracket = term.unseen + max(float(total(seen)), 0.0)

        low_point, high_point = work.point_starts[image.first], work.point_starts[image.stop]
        mixed, ln_factor = work.at_points[slot, 0], work.at_points[slot, 1]
        ln_f, by_point = work.ln_at_points[slot], work.scratch[thread]
        place, ln_integral = image.place, burst.ln_integral
        for n in range(high_point - low_point):
            at = np.uint64(low_point + n)
            ln_p = ln_f[np.uint64(place + n)] - ln_integral + ln_factor[at]
            value = exp64(min(ln_p, 650.0)) if ln_p > -650 else 0.0
            by_point[n] = value * mixed[at] * work.point_weights[at]
        for own in range(image.first, image.stop):
            if work.point_starts[own] < work.point_starts[own + 1]:
                prior = 0.0
                for n in range(work.point_starts[own], work.point_starts[own + 1]):
                    prior += by_point[np.uint64(n - low_point)]
                work.priors[slot, own] = prior
            bracket += work.priors[slot, own] * position[image.end + own - image.first]
        term.ln_optical = math.log(bracket)


@cached
@njit(parallel=True, **OPTIONS)
def sum_odds_in_parallel(work: ImageOdds, points: Array) -> None:
    shared = pointer_to(work)
    for group in prange(-(-len(work.images) // IMAGE_GROUP)):
        sum_odds(shared[0], points[0], 0, get_thread_id(), signed(group), signed(group) + 1)
