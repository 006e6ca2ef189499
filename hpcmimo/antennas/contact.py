"""Whether two structures touch. In one solve they would be welded into one antenna."""

from collections.abc import Iterator

import numpy as np
import shapely

from hpcmimo.antennas.geometry import BOX_FACES, Structure
from hpcmimo.antennas.segments import closest_approach
from hpcmimo.constants import Real

_TOUCHING = 1e-6  # m


def touch(one: Structure, other: Structure) -> bool:
    """Whether any conductor or block of one meets, or lies inside, one of the other."""
    margin = _TOUCHING + 2 * max((wire.radius for wire in (*one.wires, *other.wires)), default=0)
    a, b = one.corners(), other.corners()
    if (a.min(axis=0) > b.max(axis=0) + margin).any() or (b.min(axis=0) > a.max(axis=0) + margin).any():
        return False
    (ends, radii), (other_ends, other_radii) = _lines(one), _lines(other)
    return (
        any(
            (closest_approach(line, other_ends)[1] < radius + other_radii + _TOUCHING).any()
            for line, radius in zip(ends, radii, strict=True)
        )
        or _enters(ends, radii, other)
        or _enters(other_ends, other_radii, one)
    )


def _faces(structure: Structure) -> Iterator[Real]:
    yield from (plate.points for plate in structure.plates)
    yield from (triangle for surface in structure.surfaces for triangle in surface.points[surface.triangles])
    yield from (face for block in structure.blocks for face in block.points[BOX_FACES])


def _lines(structure: Structure) -> tuple[Real, Real]:
    """The (n, 2, 3) pieces of wire and edges of faces, and their radii."""
    chains = [(wire.points, wire.radius) for wire in structure.wires]
    chains += [(np.vstack([face, face[:1]]), 0.0) for face in _faces(structure)]
    ends = np.concatenate([np.stack([points[:-1], points[1:]], axis=1) for points, _ in chains])
    return ends, np.concatenate([np.full(len(points) - 1, radius) for points, radius in chains])


def _enters(ends: Real, radii: Real, structure: Structure) -> bool:
    """Whether a line meets the inside of a face, or starts inside a block."""
    for block in structure.blocks:
        inside = (ends[:, 0] - block.points[0]) @ np.linalg.pinv(block.points[[1, 2, 4]] - block.points[0])
        if (abs(inside - 0.5) < 0.5).all(axis=1).any():
            return True
    for face in _faces(structure):
        axes = np.linalg.svd(face - face[0])[2]
        local = (ends - face[0]) @ axes.T
        start, rise = local[:, 0, 2], local[:, 1, 2] - local[:, 0, 2]
        share = np.clip(np.divide(-start, rise, out=np.zeros_like(rise), where=rise != 0), 0, 1)
        x, y, height = (local[:, 0] + share[:, None] * (local[:, 1] - local[:, 0])).T
        near = abs(height) < radii + _TOUCHING
        if near.any() and shapely.intersects_xy(shapely.Polygon((face - face[0]) @ axes[:2].T), x[near], y[near]).any():
            return True
    return False
