"""A sky map's integrals on rings about galaxies, from which P(x|O) follows at any theta0.

Lengths are in half-light radii, with u along a galaxy's major axis and v across it, stretched so
that the galaxy is round. Over one galaxy, a quadratic in u and v gives the map's own coordinates,
so that a kernel can look up its pixels without knowing the projection.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fastzdm.datatypes.arrays import Flags, Floats, Integers
from fastzdm.datatypes.images import Candidates
from fastzdm.kernels.optical import sky_maps as kernel
from fastzdm.physics.optical.galaxies import OFFSET_CUT
from fastzdm.physics.optical.sky import displaced, offsets, reach

if TYPE_CHECKING:
    from fastzdm.physics.optical.sky_maps import PixelMap

# What one galaxy may cost.
_MOST_PIECES, _MOST_ANGLES = 48, 384
_BLOCK = 4096
# The centre, and an octagon that holds the whole profile.
_PROBES = np.append(0, OFFSET_CUT / np.cos(np.pi / 8) * np.exp(0.25j * np.pi * np.arange(8)))
_U, _V = _PROBES.real, _PROBES.imag
_POWERS = np.column_stack([np.ones(len(_U)), _U, _V, _U**2, _U * _V, _V**2])
# How far the quadratic may miss a probe, in half-light radii.
_MOST_MISS = 1e-3


def rotated(east: Floats, north: Floats, angle: Floats | float) -> tuple[Floats, Floats]:
    """Offsets along and across a direction that lies `angle` radians east of north."""
    sin, cos = np.sin(angle), np.cos(angle)
    return east * sin + north * cos, east * cos - north * sin


def rings_on_map(
    sky_map: "PixelMap", galaxies: Candidates, panel_ends: Floats, rule: Floats
) -> Iterator[tuple[slice, tuple[Integers, Floats, Floats]]]:
    """For some galaxies at a time: where each one's rings start, their radii, and their weights.

    A weight is the ring's width times the map's integral over its angle, a probability per unit
    radius squared. Each panel of radii is cut into pieces that resolve the pixels, and each piece
    has the nodes of the Gauss `rule`.
    """
    extent = 1.2 * reach(sky_map) + 2 * sky_map.resolution
    shifts = np.ceil(np.log2(np.diff(sky_map.edges))).astype(np.int8)
    scratch = np.zeros((4, _MOST_ANGLES)), np.zeros(_MOST_ANGLES, np.int64)
    for start in range(0, len(galaxies), _BLOCK):
        block = slice(start, start + _BLOCK)
        some = galaxies.take(np.arange(start, min(block.stop, len(galaxies))))
        ends, arcs = _pieces_and_arcs(sky_map, extent, some, panel_ends)
        owner, piece = np.nonzero(lengths := np.diff(ends))
        low, lengths = ends[owner, piece, None], lengths[owner, piece, None]
        radii, owner = (low + lengths * rule[0]).ravel(), np.repeat(owner, rule.shape[1])
        starts, means = np.searchsorted(owner, np.arange(len(some) + 1)), np.zeros(len(radii))

        planes, fits = _planes(sky_map, some)
        rings = planes, arcs, starts, radii, *scratch, means
        kernel.average_on_rings(kernel.MapRings(sky_map.edges, sky_map.values, shifts, *rings))
        # Few lie across a seam or a pole of the projection.
        for k in np.flatnonzero(~fits & (np.diff(starts) > 0)):
            own, (angle, step, count) = slice(starts[k], starts[k + 1]), arcs[k]
            points = np.outer(radii[own], np.exp(1j * (angle + step * np.arange(count))))
            means[own] = sky_map.density(*_on_sky(some.take(np.array([k])), points)).mean(axis=1)
        scale = arcs["step"] * arcs["count"] * some.size**2 * some.axis_ratio
        yield block, (starts, radii, (lengths * rule[1]).ravel() * means * scale[owner])


def _pieces_and_arcs(
    sky_map: "PixelMap", extent: float, galaxies: Candidates, panel_ends: Floats
) -> tuple[Floats, np.ndarray]:
    """The radii by [galaxy, end of a piece], and the arcs, that come within the map's extent."""
    toward = offsets(galaxies.ra, galaxies.dec, sky_map.ra, sky_map.dec)
    u, v = rotated(*toward, np.radians(galaxies.position_angle))
    v, pixel = v / galaxies.axis_ratio, sky_map.resolution / galaxies.size
    separation = np.hypot(u, v) / galaxies.size
    radius = extent / galaxies.size / galaxies.axis_ratio
    ends = np.clip(panel_ends, (separation - radius)[:, None], (separation + radius)[:, None])
    low, high = ends[:, :1], ends[:, -1:]
    piece = np.maximum(3 * pixel[:, None], (high - low) / _MOST_PIECES)
    cuts = np.minimum(low + piece * np.arange(1, np.ceil((high - low) / piece).max()), high)

    arcs = np.zeros(len(galaxies), kernel.ARC)
    half_arc = np.where(
        radius < separation, np.arcsin(radius / np.maximum(separation, radius)), np.pi
    )
    arcs["count"] = np.minimum(16 + 4 * half_arc * high[:, 0] / pixel, _MOST_ANGLES)
    arcs["step"] = 2 * half_arc / arcs["count"]
    arcs["angle"] = np.arctan2(v, u) - half_arc + arcs["step"] / 2
    return np.sort(np.hstack([ends, cuts])), arcs


def _on_sky(galaxies: Candidates, points: np.ndarray) -> tuple[Floats, Floats]:
    """RA and Dec of the points u + iv. The galaxies' axis comes before the points' last."""
    ra, dec, size, ratio, major = (
        getattr(galaxies, name)[:, None]
        for name in ("ra", "dec", "size", "axis_ratio", "position_angle")
    )
    north, east = rotated(size * ratio * points.imag, size * points.real, -np.radians(major))
    return displaced(ra, dec, east, north)


def _planes(sky_map: "PixelMap", galaxies: Candidates) -> tuple[Floats, Flags]:
    """The quadratics' coefficients by [galaxy, x or y, power], and whether each galaxy's holds."""
    probed = sky_map.on_plane(*_on_sky(galaxies, _PROBES)).transpose(1, 0, 2)
    apart = probed - probed[..., :1]
    planes = np.einsum("kp,gap->gak", np.linalg.pinv(_POWERS), apart, order="C")
    miss = np.abs(np.einsum("pk,gak->gap", _POWERS, planes) - apart).max(axis=(1, 2))
    fits = miss < _MOST_MISS * np.abs(planes[..., 1:3]).max(axis=(1, 2))
    planes[..., 0] += probed[..., 0]
    return np.where(fits[:, None, None], planes, 0), fits
