"""Which peak of the posterior each sample belongs to.

Two groups of samples are separate peaks if, along some direction, their density has a valley
between them. A curved ridge or a ring has none. Only the chain is needed, so this serves stored
and merged fits alike.
"""

import math

import numpy as np

from fastzdm.datatypes.arrays import Floats, Integers

# A valley's density is below a third of that in the middle half of each side. Two equal normal
# peaks have one from about four standard deviations apart.
_DEPTH = 3.0
# A winding ridge can look as thin from one side. So ln posterior must dip too, unless it is a gap.
_DIP, _DEPTH_OF_A_GAP = 0.3, 10.0
# For each ensemble, so that a peak which only one of them holds still shows.
_MOST_POINTS, _MOST_ENSEMBLES = 6000, 8
# The density in a valley is measured over so many points, and a peak has at least twice as many.
_WINDOW = 40
_TURNS = 6


def peak_numbers(samples: Floats, ln_posterior: Floats, ensembles: int = 1) -> Integers:
    """For samples[sample, parameter], each one's peak: 0 is that with the largest share."""
    # A rejected move repeats its point, which would look like a spike.
    distinct = np.sort(np.unique(samples.sum(axis=1), return_index=True)[1])
    most = _MOST_POINTS * min(ensembles, _MOST_ENSEMBLES)
    used = np.zeros(len(samples), bool)
    used[distinct[:: math.ceil(len(distinct) / most)]] = True
    groups, peaks = [np.arange(len(samples))], []
    while groups:
        group = groups.pop()
        some = group[used[group]]
        if valley := _deepest_valley(samples[some], ln_posterior[some]):
            beyond = samples[group] @ valley[0] > valley[1]
            groups += [group[beyond], group[~beyond]]
        else:
            peaks.append(group)
    numbers = np.empty(len(samples), int)
    for number, group in enumerate(sorted(peaks, key=len, reverse=True)):
        numbers[group] = number
    return numbers


def _deepest_valley(points: Floats, ln_posterior: Floats) -> tuple[Floats, float] | None:
    """The direction across it and its place along that direction, if there is one."""
    count, half = len(points), _WINDOW // 2
    if count <= 4 * _WINDOW or not np.ptp(points, axis=0).all():
        return None
    directions = _directions(points)
    along = np.sort(directions @ points.T, axis=1)
    below = np.arange(2 * _WINDOW, count - 2 * _WINDOW, half // 2)
    above = count - below

    def spacing(first: Integers, last: Integers) -> Floats:
        return (along[:, last] - along[:, first]) / (last - first)

    lower = spacing(below // 4, 3 * below // 4)
    upper = spacing(below + above // 4, below + 3 * above // 4)
    depth = spacing(below - half, below + half) / np.maximum(lower, upper).clip(1e-300)
    best, place = np.unravel_index(depth.argmax(), depth.shape)
    left, right = np.split(ln_posterior[np.argsort(points @ directions[best])], [below[place]])
    dip = (left.mean() - left[-half:].mean() + right.mean() - right[:half].mean()) / 2
    if depth[best, place] < (_DEPTH if dip > _DIP else _DEPTH_OF_A_GAP):
        return None
    near = along[best, below[place] - half : below[place] + half + 1]
    widest = np.diff(near).argmax()
    return directions[best], near[widest : widest + 2].mean()


def _directions(points: Floats) -> Floats:
    """By [direction, parameter]: each parameter's own, and those most likely to part two groups.

    Once the points are whitened, the line between two groups stands out by its skewness or its
    kurtosis. Two-means clustering then turns each guess toward Fisher's discriminant.
    """
    spread = points.std(axis=0)
    scaled = (points - points.mean(axis=0)) / spread
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(points))
    whitening = (axes / np.sqrt(variances.clip(1e-12))).T
    z = whitening @ scaled.T
    weighted = z * (z * z).sum(axis=0)
    guesses = np.vstack([axes, np.linalg.eigh(weighted @ z.T)[1].T, weighted.mean(axis=1)])
    middle = np.zeros((len(guesses), 1))
    for _ in range(_TURNS):
        beyond = (guesses @ z > middle).astype(float)
        count = beyond.sum(axis=1, keepdims=True).clip(1, len(points) - 1)
        total = beyond @ z.T
        one, other = total / count, -total / (len(points) - count)
        guesses = one - other
        middle = (guesses * (one + other) / 2).sum(axis=1, keepdims=True)
    return np.vstack([np.eye(len(spread)), guesses @ whitening]) / spread
