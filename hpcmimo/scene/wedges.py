"""The edges that diffract: wherever the faces that meet on a line leave more than a half-turn open.

A free edge leaves a whole turn and a corner three quarters. A seam, a T-joint and the foot of a wall leave at most a
half, and are no edges.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from hpcmimo.constants import Index, Real
from hpcmimo.scene.building import TOUCHING, Scene
from hpcmimo.scene.casting import triangles_of
from hpcmimo.scene.mesh import Facing, MeshScene
from hpcmimo.scene.panels import panels_of

ON_FACE = 3 * TOUCHING  # m; a line this close to a face's plane lies in it
_FLAT = 1e-6  # rad
_ASKEW = np.array([0.8017, 0.5341, 0.2683])  # a direction that no drawing has


@dataclass(frozen=True, eq=False)
class Wedges:
    """Edges in the coordinates of `panels_of` or `triangles_of`.

    The open side runs anticlockwise about each, from face 0 to face n.
    """

    ends: Real  # (n, 2, 3)
    axes: Real  # (n, 3, 3) rows: into face 0, its outward normal, and along the edge
    opening: Real  # (n,) the open angle over π, from above 1 to 2
    facings: tuple[tuple[Facing, Facing], ...]  # of the two faces, as met from the open side
    planes: Index  # (n, 2) those of the two faces, in a mesh


class _FlatFace(NamedTuple):
    origin: Real
    axes: Real  # (3, 3) rows: two in its plane, and the normal
    shape: shapely.Polygon  # along the first two axes
    facing: Facing  # as met from where the normal points
    plane: int = -1

    def seen_from(self, front: bool) -> Facing:
        facing = self.facing
        return facing if front or facing.solid else replace(facing, material=facing.material.reversed())


class _Blade(NamedTuple):
    """A face on one side of a line, between two distances along the line."""

    angle: float
    face: int
    start: float
    stop: float
    forward: bool  # whether its normal points anticlockwise


class _FaceSides(NamedTuple):
    """The sides of the faces."""

    face: Index
    ends: Real  # (n, 2, 3)
    frames: Real  # (n, 3, 3) rows: two across the line, and along it. They depend on the line alone


@functools.lru_cache(maxsize=8)
def wedges_of(scene: Scene | MeshScene) -> Wedges:
    """Every edge of the scene, once."""
    if isinstance(scene, MeshScene):
        # Most files hold single precision, which limits how well their faces meet.
        near, between = max(ON_FACE, 1e-6 * min(abs(scene.corners).max(), 1e4)), (-math.inf, math.inf)
        faces = list(_mesh_faces(scene, near))
    else:
        near, between, faces = ON_FACE, scene.storey, list(_plan_faces(scene))
    found = list(_wedges(faces, _sides(faces, *between), near)) if faces else []
    ends, axes, opening, facings, planes = zip(*found, strict=True) if found else ((),) * 5
    geometry = np.reshape(ends, (-1, 2, 3)), np.reshape(axes, (-1, 3, 3)), np.array(opening, float)
    return Wedges(*geometry, facings, np.array(planes, np.int64).reshape(-1, 2))


def _wedges(faces: list[_FlatFace], lines: _FaceSides, near: float) -> Iterator[tuple[object, ...]]:
    for line, blades in _blades(faces, lines, near):
        (origin, end), along = lines.ends[line], lines.frames[line, 2]
        for start, stop, first, last in _stretches(blades, math.dist(origin, end), 4 * near):
            if first.face == lines.face[line]:
                one, other = faces[first.face], faces[last.face]
                normal, ahead = one.axes[2] * (1 if first.forward else -1), other.axes[2] * (1 if last.forward else -1)
                into = np.cross(normal, along)
                # The angle comes from the faces themselves, since the blades' angles are rounded.
                angle = math.atan2(-ahead @ into, ahead @ normal) % (2 * math.pi)
                opening = 2.0 if last.angle == first.angle else angle / math.pi
                facings = one.seen_from(first.forward), other.seen_from(not last.forward)
                ends = origin + np.outer([start, stop], along)
                yield ends, [into, normal, along], opening, facings, (one.plane, other.plane)


def _plan_faces(scene: Scene) -> Iterator[_FlatFace]:
    panels, (lowest, highest) = panels_of(scene), scene.storey
    for (first, last), bands in zip(panels.ends, panels.bands, strict=True):
        x, y = (last - first) / (length := math.dist(first, last))
        origin, axes = np.append(first, 0), np.array([(x, y, 0), (0, 0, 1), (-y, x, 0)])
        for band in bands:
            if (high := min(band.high, highest)) > (low := max(band.low, lowest)) + TOUCHING:
                yield _FlatFace(origin, axes, shapely.box(0, low, length, high), Facing(band.material))
    level = [(lid.z, shapely.Polygon(lid.box.sides.points), lid.material) for lid in scene.lids]
    for z, shape, material in level + [(x.z, shapely.Polygon(x.points, x.holes), x.material) for x in scene.slabs]:
        shape = shapely.transform(shape, lambda points: points - panels.origin).simplify(1e-9)
        yield _FlatFace(np.array([0, 0, z]), np.eye(3), shape, Facing(material))


def _mesh_faces(scene: MeshScene, near: float) -> Iterator[_FlatFace]:
    """The triangles of each plane and facing, united."""
    _, triangles, planes = triangles_of(scene)[0][:3]
    corners = triangles["corner"][:, None] + np.stack([0 * triangles["a"], triangles["a"], triangles["b"]], axis=1)
    front = np.sum(triangles["normal"] * planes["normal"][triangles["plane"]], axis=1) > 0
    keys = np.column_stack([triangles["facing"], triangles["plane"], front])
    kinds, group, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    for (facing, plane, forward), rows in zip(kinds, np.split(np.argsort(group), np.cumsum(counts)), strict=False):
        normal, origin = planes["normal"][plane] * (1 if forward else -1), corners[rows[0], 0]
        axes = _frames(normal[None])[0]
        united = shapely.union_all(shapely.polygons((corners[rows] - origin) @ axes[:2].T), grid_size=1e-9)
        for part in shapely.get_parts(united.simplify(near / 10)):
            if part.area:
                yield _FlatFace(origin, axes, part, scene.facings[facing], plane)


def _frames(along: Real) -> Real:
    across = np.cross(along, np.roll(_ASKEW, 1))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([across, np.cross(along, across), along], axis=1)


def _sides(faces: list[_FlatFace], lowest: float, highest: float) -> _FaceSides:
    """The faces' sides, but for those on floor or ceiling."""
    origins, axes = np.array([face.origin for face in faces]), np.array([face.axes for face in faces])
    rings, owner = shapely.get_rings([face.shape for face in faces], return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    points = origins[owner[ring]] + np.einsum("pi,pij->pj", points, axes[owner[ring], :2])
    ends = np.stack([points[:-1], points[1:]], axis=1)
    kept = (ends[..., 2].max(axis=1) > lowest + TOUCHING) & (ends[..., 2].min(axis=1) < highest - TOUCHING)
    kept &= (ring[1:] == ring[:-1]) & (ends[:, 0] != ends[:, 1]).any(axis=1)
    ends = np.where((np.diff(ends, axis=1) @ _ASKEW > 0)[..., None], ends, ends[:, ::-1])[kept]
    along = ends[:, 1] - ends[:, 0]
    return _FaceSides(owner[ring[1:][kept]], ends, _frames(along / np.linalg.norm(along, axis=1, keepdims=True)))


def _blades(faces: list[_FlatFace], lines: _FaceSides, near: float) -> Iterator[tuple[int, list[_Blade]]]:
    """For each line, the faces that hold a part of it, in the order of their angles about it."""
    origins, axes, shapes = (np.array([face[i] for face in faces]) for i in range(3))
    in_plan = shapely.convex_hull(shapely.multipoints(lines.ends[..., :2]))
    corners = shapely.multipoints(lines.ends[..., :2].reshape(-1, 2), indices=np.repeat(lines.face, 2))
    line, face = shapely.STRtree(shapely.convex_hull(corners)).query(in_plan, predicate="dwithin", distance=near)
    local = np.einsum("pij,pej->pei", axes[face], lines.ends[line] - origins[face, None])
    flush = abs(local[..., 2]).max(axis=1) < near
    line, face, local = np.repeat(line[flush], 2), np.repeat(face[flush], 2), np.repeat(local[flush], 2, axis=0)
    forward = np.arange(len(line)) % 2 == 0
    sideways = np.cross(axes[face, 2], lines.frames[line, 2]) * np.where(forward, 1, -1)[:, None]
    # The face is on a side of the line wherever the line, moved a little to that side, lies inside it.
    moved = shapely.linestrings(local[..., :2] + near * np.einsum("pij,pj->pi", axes[face, :2], sideways)[:, None])
    parts, pair = shapely.get_parts(shapely.intersection(moved, shapes[face]), return_index=True)
    start, stop = np.sort([shapely.line_locate_point(moved[pair], shapely.get_point(parts, i)) for i in (0, -1)], 0)
    angle = np.arctan2(*np.einsum("pij,pj->ip", lines.frames[line][:, [1, 0]], sideways)).round(7)
    columns = [x[stop > start + 4 * near] for x in (line[pair], angle[pair], face[pair], start, stop, forward[pair])]
    rows = sorted(zip(*(column.tolist() for column in columns), strict=True))
    for number, group in itertools.groupby(rows, key=lambda row: row[0]):
        yield number, [_Blade(*row[1:]) for row in group]


def _stretches(blades: list[_Blade], length: float, shortest: float) -> Iterator[tuple[float, float, _Blade, _Blade]]:
    """The parts of a line that are edges, each with the blades at which the open side begins and ends."""
    cuts = [0.0]
    for cut in sorted(end for blade in blades for end in (blade.start, blade.stop)):
        if cuts[-1] + shortest < cut < length - shortest:
            cuts.append(cut)
    stretches = [
        (_open_side(blades, (start + stop) / 2), start, stop) for start, stop in itertools.pairwise([*cuts, length])
    ]
    groups = [list(group) for _, group in itertools.groupby(stretches, key=lambda stretch: stretch[0])]
    for i, same in enumerate(groups):
        if side := same[0][0]:
            # A cut is only known to within `shortest`, so an edge stops that far short of a face that it runs into.
            start = same[0][1] + shortest * (i > 0 and not groups[i - 1][0][0])
            stop = same[-1][2] - shortest * (i + 1 < len(groups) and not groups[i + 1][0][0])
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
