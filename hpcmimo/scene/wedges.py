"""The edges that diffract: wherever the faces that meet on a line leave more than a half-turn open.

A free edge leaves a whole turn and a corner three quarters. A seam, a T-joint and the foot of a wall leave at most a
half, and are no edges.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from hpcmimo.constants import Index, Real
from hpcmimo.scene.building import Scene
from hpcmimo.scene.materials import Material
from hpcmimo.scene.panels import TOUCHING, panels_of

ON_FACE = 3 * TOUCHING  # m; a line this close to a face's plane lies in it
_FLAT = 1e-6  # rad
_SHORTEST = 4 * ON_FACE
_ASKEW = np.array([0.8017, 0.5341, 0.2683])  # a direction that no drawing has


@dataclass(frozen=True, eq=False)
class Wedges:
    """Edges in the coordinates of `panels_of`. The open side runs anticlockwise about each, from face 0 to n."""

    ends: Real  # (n, 2, 3)
    axes: Real  # (n, 3, 3) rows: into face 0, its outward normal, and along the edge
    opening: Real  # (n,) the open angle over π, from above 1 to 2
    materials: tuple[tuple[Material, Material], ...]  # of the two faces, as met from the open side


class _Faces(NamedTuple):
    centres: Real  # (n, 3)
    axes: Real  # (n, 3, 3) rows: along the two sides, and the normal
    halves: Real  # (n, 2) half of each side's length
    materials: list[Material]  # as met from where the normal points


class _Blade(NamedTuple):
    """A face on one side of a line, between two distances along the line."""

    angle: float
    face: int
    start: float
    stop: float
    facing: bool  # whether its normal points anticlockwise


@functools.lru_cache(maxsize=8)
def wedges_of(scene: Scene) -> Wedges:
    """Every edge of the scene's walls and boxes, once."""
    faces = _faces(scene)
    owner, starts, frames, lengths = _borders(scene, faces)
    found = []
    for line, blades in _blades(faces, starts, frames, lengths):
        for start, stop, first, last in _open_stretches(blades, lengths[line]):
            if first.face == owner[line]:
                cosine, sine = math.cos(first.angle), math.sin(first.angle)
                normal = faces.axes[first.face, 2] * (1 if first.facing else -1)
                into = np.cross(normal, frames[line, 2])
                assert into @ (cosine * frames[line, 0] + sine * frames[line, 1]) > 0
                sides = faces.materials[first.face], faces.materials[last.face]
                found.append(
                    (
                        starts[line] + np.outer([start, stop], frames[line, 2]),
                        [into, normal, frames[line, 2]],
                        2.0 if last.angle == first.angle else _open_angle(faces, first, last, into, normal) / math.pi,
                        (
                            sides[0] if first.facing else sides[0].reversed(),
                            sides[1].reversed() if last.facing else sides[1],
                        ),
                    )
                )
    ends, axes, opening, materials = zip(*found, strict=True) if found else ((), (), (), ())
    return Wedges(np.reshape(ends, (-1, 2, 3)), np.reshape(axes, (-1, 3, 3)), np.array(opening, float), materials)


def _open_angle(faces: _Faces, first: _Blade, last: _Blade, into: Real, normal: Real) -> float:
    """From the faces themselves, since the blades' angles are rounded."""
    ahead = faces.axes[last.face, 2] * (1 if last.facing else -1)
    return math.atan2(-ahead @ into, ahead @ normal) % (2 * math.pi)


def _faces(scene: Scene) -> _Faces:
    panels = panels_of(scene)
    rows: list[tuple[Any, Any, Any, Material]] = []
    lowest, highest = scene.storey
    for (first, last), bands in zip(panels.ends.tolist(), panels.bands, strict=True):
        length = math.dist(first, last)
        x, y = (last[0] - first[0]) / length, (last[1] - first[1]) / length
        for band in bands:
            low, high = max(band.low, lowest), min(band.high, highest)
            if high > low + TOUCHING:
                centre = (first[0] + last[0]) / 2, (first[1] + last[1]) / 2, (low + high) / 2
                axes = (x, y, 0), (0, 0, 1), (-y, x, 0)
                rows.append((centre, axes, (length / 2, (high - low) / 2), band.material))
    for lid in scene.lids:
        (x, y), middle = lid.box.heading, (*(lid.box.centre - panels.origin), lid.z)
        rows.append((middle, ((x, y, 0), (-y, x, 0), (0, 0, 1)), np.divide(lid.box.size, 2), lid.material))
    centres, axes_, halves, materials = zip(*rows, strict=True) if rows else ((), (), (), ())
    return _Faces(
        np.reshape(centres, (-1, 3)), np.reshape(axes_, (-1, 3, 3)) * 1.0, np.reshape(halves, (-1, 2)), list(materials)
    )


def _borders(scene: Scene, faces: _Faces) -> tuple[Index, Real, Real, Real]:
    """The faces' sides but those on floor or ceiling: face, first point, length, and a frame that the line decides."""
    along = np.repeat(faces.axes[:, :2], 2, axis=1).reshape(-1, 3)
    along *= np.sign(along @ _ASKEW)[:, None]
    half = np.repeat(faces.halves, 2, axis=1).ravel()
    aside = (faces.axes[:, [1, 0]] * faces.halves[:, [1, 0], None])[:, :, None] * [[-1], [1]]
    starts = (faces.centres[:, None, None] + aside).reshape(-1, 3) - half[:, None] * along
    across = np.cross(along, np.roll(_ASKEW, 1))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    frames = np.stack([across, np.cross(along, across), along], axis=1)
    lowest, highest = scene.storey
    kept = (along[:, 2] > 0.5) | ((lowest + TOUCHING < starts[:, 2]) & (starts[:, 2] < highest - TOUCHING))
    return np.flatnonzero(kept) // 4, starts[kept], frames[kept], 2 * half[kept]


def _blades(faces: _Faces, starts: Real, frames: Real, lengths: Real) -> Iterator[tuple[int, list[_Blade]]]:
    """For each line, the faces that hold a part of it, in the order of their angles about it."""
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * faces.halves[:, None] @ faces.axes[:, :2]
    outlines = shapely.convex_hull(shapely.multipoints((faces.centres[:, None] + corners)[..., :2]))
    ends = np.stack([starts, starts + lengths[:, None] * frames[:, 2]], axis=1)
    lines = shapely.convex_hull(shapely.multipoints(ends[..., :2]))
    line, face = shapely.STRtree(outlines).query(lines, predicate="dwithin", distance=ON_FACE)
    local = np.einsum("pij,pej->pei", faces.axes[face], ends[line] - faces.centres[face, None])
    flush = abs(local[..., 2]).max(axis=1) < ON_FACE
    line, face, local = np.repeat(line[flush], 2), np.repeat(face[flush], 2), np.repeat(local[flush], 2, axis=0)
    facing = np.arange(len(line)) % 2 == 0
    sideways = np.cross(faces.axes[face, 2], frames[line, 2]) * np.where(facing, 1, -1)[:, None]
    # The face is on a side of the line wherever the line, moved a little to that side, lies inside it.
    moved = local[:, 0, :2] + ON_FACE * np.einsum("pij,pj->pi", faces.axes[face, :2], sideways)
    rate = np.einsum("pij,pj->pi", faces.axes[face, :2], frames[line, 2])
    rate = np.where(abs(rate) < 1e-30, 1e-30, rate)
    crossings = np.sort([(-faces.halves[face] - moved) / rate, (faces.halves[face] - moved) / rate], axis=0)
    start, stop = np.maximum(crossings[0].max(axis=1), 0), np.minimum(crossings[1].min(axis=1), lengths[line])
    angle = np.arctan2(*np.einsum("pij,pj->ip", frames[line][:, [1, 0]], sideways)).round(7)
    kept = np.flatnonzero(stop > start + _SHORTEST)
    kept = kept[np.lexsort([face[kept], angle[kept], line[kept]])]
    rows = zip(*(column[kept].tolist() for column in (line, angle, face, start, stop, facing)), strict=True)
    for number, group in itertools.groupby(rows, key=lambda row: row[0]):
        yield number, [_Blade(*row[1:]) for row in group]


def _open_stretches(blades: list[_Blade], length: float) -> Iterator[tuple[float, float, _Blade, _Blade]]:
    """The parts of a line that are edges, each with the blades at which the open side begins and ends."""
    cuts = [0.0]
    for cut in sorted(end for blade in blades for end in (blade.start, blade.stop)):
        if cuts[-1] + _SHORTEST < cut < length - _SHORTEST:
            cuts.append(cut)
    stretches = [
        (_open_side(blades, (start + stop) / 2), start, stop) for start, stop in itertools.pairwise([*cuts, length])
    ]
    groups = [list(group) for _, group in itertools.groupby(stretches, key=lambda stretch: stretch[0])]
    for i, same in enumerate(groups):
        if side := same[0][0]:
            # A cut is only known to within _SHORTEST, so an edge stops that far short of a face that it runs into.
            start = same[0][1] + _SHORTEST * (i > 0 and not groups[i - 1][0][0])
            stop = same[-1][2] - _SHORTEST * (i + 1 < len(groups) and not groups[i + 1][0][0])
            if start < stop:
                yield start, stop, *side


def _open_side(blades: list[_Blade], at: float) -> tuple[_Blade, _Blade] | None:
    present: dict[float, _Blade] = {}
    for blade in blades:
        if blade.start < at < blade.stop:
            present.setdefault(blade.angle, blade)
    ring = list(present.values())
    for first, last in zip(ring, ring[1:] + ring[:1], strict=True):
        if (first.angle - last.angle) % (2 * math.pi) < math.pi - _FLAT:
            return first, last
    return None
