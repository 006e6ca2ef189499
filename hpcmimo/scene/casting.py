"""A mesh's triangles in their BVH, with the plane of each: what a ray meets first, and how close a point lies."""

import functools
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import Lanes, bits, lane, loader, trailing_zeros
from hpcmimo.compiled.records import Float3, Int32, Record, Table
from hpcmimo.compiled.vectors import Vector, assign, cross, dot, minus, moved, row, scaled, vector, whole_number
from hpcmimo.constants import Index, Real
from hpcmimo.scene.bvh import DEEPEST, build_bvh, push_children, reach
from hpcmimo.scene.mesh import MeshScene
from hpcmimo.scene.wide_bvh import INNER, WIDTH, opened, push_entered, widened

_OVERLAP = 1e-12  # triangles overlap by this share of their size, so that no ray slips between two
_TIE = 1e-5  # m within which a triangle behind the nearest may lie in the same plane
_CORNER, _A, _B, _PLANE = 0, 3, 6, 9  # the first rows of `Triangles.columns` that hold each
_load_from = loader(WIDTH, 1)


class Triangle(Record):
    corner: Float3
    a: Float3  # the edges from that corner to the other two
    b: Float3
    normal: Float3
    plane: Int32  # into `Triangles.planes`
    facing: Int32  # into `MeshScene.facings`
    number: Int32  # into `MeshScene.corners`


class Plane(Record):
    normal: Float3
    offset: float  # normal · p for any point p of the plane
    low: Float3  # the box round its triangles
    high: Float3


class Triangles(NamedTuple):
    nodes: Table  # of the BVH
    triangles: Table  # in the order of the BVH
    planes: Table
    wide: Table  # the BVH again, as WideNode
    columns: Real  # (10, triangles + WIDTH): `corner`, `a`, `b` and `plane` again, to test WIDTH triangles at once


@functools.lru_cache(maxsize=4)
def triangles_of(scene: MeshScene) -> tuple[Triangles, Real]:
    """The triangles that are not air, and the origin (3,) from which their coordinates count."""
    origin = np.floor(scene.corners.min(axis=(0, 1)))
    normals = np.cross(scene.corners[:, 1] - scene.corners[:, 0], scene.corners[:, 2] - scene.corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    real = np.array([facing.solid or not facing.material.is_air for facing in scene.facings])[scene.facing]
    kept = np.flatnonzero(real & (areas > 1e-12))
    low, high = scene.corners.min(axis=1) - origin - 1e-7, scene.corners.max(axis=1) - origin + 1e-7
    nodes, order = build_bvh(low[kept], high[kept])
    kept = kept[order]
    first, second, third = (scene.corners[kept] - origin).transpose(1, 0, 2)
    triangles = Triangle.table(len(kept), corner=first, a=second - first, b=third - first, plane=-1, number=kept)
    triangles["normal"], triangles["facing"] = normals[kept] / areas[kept, None], scene.facing[kept]
    columns = np.pad(np.hstack([first, second - first, third - first]), [(0, WIDTH), (0, 1)]).T.copy()
    mesh = Triangles(nodes, triangles, Plane.table(len(kept), low=np.inf, high=-np.inf), widened(nodes), columns)
    # Most files hold single precision, which limits how flat a face can be.
    flat = 1e-6 + 2.5e-7 * min(abs(scene.corners).max(), 1e4)
    count = _group_planes(mesh, np.argsort(-areas[kept], kind="stable"), flat, np.empty(DEEPEST, np.int64))
    columns[_PLANE, : len(kept)] = triangles["plane"]
    np.minimum.at(mesh.planes["low"], triangles["plane"], low[kept] - flat)
    np.maximum.at(mesh.planes["high"], triangles["plane"], high[kept] + flat)
    return mesh._replace(planes=mesh.planes[:count].copy()), origin


@inline
def first_hit(
    mesh: Triangles, start: Vector, direction: Vector, near: float, far: float, skip: int, stack: Index
) -> tuple[float, int]:
    """The distance and the row of a ray's first triangle between `near` and `far`, or −1. It ignores plane `skip`."""
    inverse = reciprocal(direction[0]), reciprocal(direction[1]), reciprocal(direction[2])
    found, waiting = -1, push_entered(mesh.wide, whole_number(0), start, inverse, near, far, stack, whole_number(0))
    while waiting:
        waiting -= 1
        first, last = opened(mesh.wide, stack[waiting], far)
        if last == INNER:
            waiting = push_entered(mesh.wide, first, start, inverse, near, far, stack, waiting)
        while first < last:
            distances, hits = _distances(mesh.columns, first, start, direction, near, far + _TIE)
            hits &= bits(_row(mesh.columns, _PLANE, first) - skip)
            while hits:
                i, hits = trailing_zeros(hits), hits & (hits - 1)
                triangle, distance = mesh.triangles[first + i], lane(distances, i)
                # Of triangles that overlap in one plane, the same one must win whatever the rounding.
                tied = found >= 0 and triangle.plane == mesh.triangles[found].plane
                better = triangle.facing < mesh.triangles[found].facing if tied else distance < far
                if better and distance > near:
                    far, found = distance, first + i
            first += WIDTH
    return far, found


def nearest_triangles(
    scene: MeshScene, points: Real, limit: float, enough: float = 0.0, thick: bool = False
) -> tuple[Real, Index]:
    """The distance from each of (n, 3) points to the nearest triangle, and its number; beyond `limit`, that and −1.

    A `thick` triangle has its material's thickness. A point's search ends at the first that is closer than `enough`.
    """
    least, number = np.full(len(points), float(limit)), np.full(len(points), -1)
    if len(scene.corners):
        (mesh, origin), stack = triangles_of(scene), np.empty(DEEPEST, np.int64)
        points, depths = np.ascontiguousarray(points - origin), scene.depths * thick
        _nearest(mesh, depths, depths.max(), points, float(enough), stack, least, number)
    return least, number


@inline
def reciprocal(value: float) -> float:
    return 1 / value if abs(value) > 1e-30 else 1e30


@inline
def _distances(
    columns: Real, first: int, start: Vector, direction: Vector, near: float, far: float
) -> tuple[Lanes, int]:
    """Along a ray to WIDTH triangles, and a bit for each hit (Möller and Trumbore, J. Graphics Tools 2, 1997)."""
    offset = minus(start, _column(columns, _CORNER, first))
    a, b = _column(columns, _A, first), _column(columns, _B, first)
    across, turned = cross(direction, b), cross(offset, a)
    scale = 1.0 / dot(a, across)
    u, v, distance = dot(offset, across) * scale, dot(direction, turned) * scale, dot(b, turned) * scale
    inside = bits(u >= -_OVERLAP) & bits(v >= -_OVERLAP) & bits(1 - u - v >= -_OVERLAP)
    return distance, inside & bits(distance >= near) & bits(far >= distance)


@inline
def _column(columns: Real, row: int, first: int) -> tuple[Lanes, Lanes, Lanes]:
    return _row(columns, row, first), _row(columns, row + 1, first), _row(columns, row + 2, first)


@inline
def _row(columns: Real, row: int, first: int) -> Lanes:
    return _load_from(columns, row * columns.shape[1] + first)


@lean_kernel
def _nearest(
    mesh: Triangles, depths: Real, deepest: float, points: Real, enough: float, stack: Index, least: Real, number: Index
) -> None:
    for p in range(len(points)):
        point, waiting, stack[0] = row(points, p), 1, 0
        while waiting and least[p] >= enough:
            waiting -= 1
            node = mesh.nodes[stack[waiting]]
            x, y, z = away = minus(vector(node.centre), point)
            if max(abs(x) - node.half[0], abs(y) - node.half[1], abs(z) - node.half[2]) >= least[p] + deepest:
                continue
            if node.child:
                waiting = push_children(mesh.nodes, node, away, stack, waiting)
                continue
            for i in range(node.first, node.last):
                distance = np.sqrt(_squared_distance(mesh.triangles[i], depths[mesh.triangles[i].facing], point))
                if distance < least[p]:
                    least[p], number[p] = distance, mesh.triangles[i].number


@inline
def _squared_distance(triangle: Triangle, depths: Real, point: Vector) -> float:
    offset, a, b = minus(point, vector(triangle.corner)), vector(triangle.a), vector(triangle.b)
    normal, least, inside = vector(triangle.normal), np.inf, True
    for start, edge in ((offset, a), (minus(offset, a), minus(b, a)), (minus(offset, b), scaled(-1.0, b))):
        rest = moved(start, -min(max(dot(start, edge) / dot(edge, edge), 0.0), 1.0), edge)
        least, inside = min(least, dot(rest, rest)), inside and dot(cross(edge, start), normal) >= 0
    height = dot(offset, normal)
    return max(height - depths[0], -height - depths[1], 0.0) ** 2 + (0.0 if inside else max(least - height**2, 0.0))


@lean_kernel
def _group_planes(mesh: Triangles, largest_first: Index, flat: float, stack: Index) -> int:
    """Give every triangle the plane of the largest one that it lies in. Return the number of planes."""
    count = 0
    for largest in largest_first:
        seed = mesh.triangles[largest]
        if seed.plane >= 0:
            continue
        normal = vector(seed.normal)
        offset = dot(normal, vector(seed.corner))
        assign(mesh.planes[count].normal, normal)
        mesh.planes[count].offset, seed.plane, waiting, stack[0] = offset, count, 1, 0
        while waiting:
            waiting -= 1
            node = mesh.nodes[stack[waiting]]
            if abs(dot(normal, vector(node.centre)) - offset) > reach(node, normal) + flat:
                continue
            if node.child:
                waiting = push_children(mesh.nodes, node, normal, stack, waiting)
                continue
            for i in range(node.first, node.last):
                triangle = mesh.triangles[i]
                height = dot(normal, vector(triangle.corner)) - offset
                others = height + dot(normal, vector(triangle.a)), height + dot(normal, vector(triangle.b))
                inside = max(abs(height), abs(others[0]), abs(others[1])) < flat
                if triangle.plane < 0 and inside and abs(dot(normal, vector(triangle.normal))) > 0.999:
                    triangle.plane = count
        count += 1
    return count
