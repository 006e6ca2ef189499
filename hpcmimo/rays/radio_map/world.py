"""A scene of any kind as the transport sees it: triangles, two unbounded planes, and volumes of clutter."""

import functools
import math
from typing import Annotated, NamedTuple

import numpy as np
import shapely

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.records import Record, Table
from hpcmimo.compiled.vectors import Vector, moved, vector, whole_number
from hpcmimo.constants import Index, Real
from hpcmimo.rays.paths import NUDGE_SOURCE
from hpcmimo.scene.building import Clutter, Scene
from hpcmimo.scene.bvh import DEEPEST
from hpcmimo.scene.casting import Triangles, first_hit, triangles_of
from hpcmimo.scene.materials import PEC, Material
from hpcmimo.scene.mesh import Facing, MeshScene
from hpcmimo.scene.triangles import level_triangles, mesh_of, upright_triangles

# The first facings of a world. A border of clutter changes the medium, and lets a ray pass as it is.
NOTHING, FLOOR, CEILING, BORDER = -1, 0, 1, 2
NO_PLANE = -1
ANGLES = 512  # rows of a table of coefficients
_PER_DB = math.log(10) / 10


class ClutterVolumes(NamedTuple):
    """The volumes of clutter. Medium 0 fills all space, and a later one replaces an earlier one."""

    extinction: Real  # (media,) of power, in 1/m
    albedo: Real  # (media,) the share of the extinction that is scattering
    heights: Real  # (media, 2)
    first_corner: Index  # (media + 1,)
    corners: Real  # (corners, 2) of closed rings


class World(NamedTuple):
    """All coordinates count from `origin`."""

    origin: Real  # (3,)
    mesh: Triangles
    floor: float  # infinite where there is none, as is the next
    ceiling: float
    media: ClutterVolumes
    middle: float  # above this height, an antenna on a level face hangs below it. It is infinite in a floor plan


class Hit(NamedTuple):
    distance: float
    facing: int
    plane: int
    normal: Vector


class _Factors(Record):
    """Reflection and transmission, each with the phase of TE taken out, since a common phase changes no power."""

    reflected_tm: Annotated[complex, "c8"]
    passed_tm: Annotated[complex, "c8"]
    reflected_te: Annotated[float, "f4"]
    passed_te: Annotated[float, "f4"]


class Surfaces(NamedTuple):
    """What each facing does to a wave of one frequency."""

    factors: Table  # (facings, 2 sides, ANGLES over √cos θ)
    scattered: Real  # (facings,) the share S² of the reflected power


@functools.lru_cache(maxsize=2)
def world_of(scene: Scene | MeshScene) -> tuple[World, tuple[Facing, ...]]:
    """The world, and the facings that it numbers."""
    origin, levels, mesh = np.zeros(3), (-math.inf, math.inf), scene
    if isinstance(scene, Scene):
        some = [
            *(x.points[0] for x in scene.walls),
            *(x.points[0] for x in scene.slabs),
            *(x.centre for x in scene.boxes),
        ]
        origin, levels = np.floor([*(some[0] if some else (0, 0)), 0.0]), scene.storey
        mesh = mesh_of(scene, origin)
    assert isinstance(mesh, MeshScene)
    # A border lies a little outside its clutter, so that it is never taken for the wall that it follows.
    margin = 1e-4 + 1.37e-6 * min(abs(mesh.corners).max(initial=0), 1e4)
    volumes = [x for x in scene.clutter if x.points]
    shapes = [shapely.Polygon(np.array(x.points) - origin[:2]).buffer(margin, join_style="mitre") for x in volumes]
    rings = [shapely.get_coordinates(shape.exterior) for shape in shapes]
    heights = np.array([(-math.inf, math.inf), *((x.low - margin, x.high + margin) for x in volumes)])
    borders = [np.zeros((1, 3, 3)) + mesh.corners[:1].mean(axis=1).sum(axis=0)]
    for ring, (low, high) in zip(rings, heights[1:], strict=True):
        borders += [
            upright_triangles(ring, low, high),
            *(level_triangles(shapely.Polygon(ring), z) for z in (low, high)),
        ]
    planes = (Facing(material or PEC, solid=True) for material in (scene.floor, scene.ceiling, None))
    facings, corners = (*planes, *mesh.facings), np.concatenate([mesh.corners, *borders])
    numbers = np.concatenate([mesh.facing + BORDER + 1, np.full(len(corners) - len(mesh.corners), BORDER)])
    triangles, shift = triangles_of(MeshScene(corners, numbers, facings))
    everywhere = next((x for x in scene.clutter if not x.points), Clutter(0, 0))
    absorption, scattering = np.array([(x.absorption, x.scattering) for x in (everywhere, *volumes)], float).T
    media = ClutterVolumes(
        (absorption + scattering) * _PER_DB,
        scattering / np.maximum(absorption + scattering, 1e-300),
        heights - shift[2],
        np.cumsum([0, 0, *map(len, rings)]),
        np.concatenate([np.empty((0, 2)), *rings]) - shift[:2],
    )
    middle = math.inf if isinstance(scene, Scene) else (mesh.corners[..., 2].min() + mesh.corners[..., 2].max()) / 2
    floor, ceiling, middle = (float(z - shift[2]) for z in (*levels, middle))
    return World(origin + shift, triangles, floor, ceiling, media, middle), facings


def placed(world: World, points: Real) -> Real:
    """Positions (..., 3) in the world's coordinates, moved off any surface that they lie on."""
    points = points - world.origin + NUDGE_SOURCE
    heights = points[..., 2] - 2 * NUDGE_SOURCE[2] * (points[..., 2] > world.middle + NUDGE_SOURCE[2])
    points[..., 2] = np.minimum(heights, world.ceiling - NUDGE_SOURCE[2])
    return points


def surfaces_of(facings: tuple[Facing, ...], frequency: float) -> Surfaces:
    tables = [
        [_table(side, frequency, x.solid) for side in (x.material, x.material if x.solid else x.material.reversed())]
        for x in facings
    ]
    return Surfaces(np.array(tables), np.array([x.material.scattering**2 for x in facings], float))


@functools.lru_cache(maxsize=256)
def _table(material: Material, frequency: float, solid: bool) -> Table:
    reflection, transmission = material.coefficients(frequency, ((np.arange(ANGLES) + 0.5) / ANGLES) ** 2)
    table, passes = _Factors.table(ANGLES), not solid and not material.opaque
    for name, (te, tm) in (("reflected", reflection), ("passed", transmission * passes)):
        table[f"{name}_te"], table[f"{name}_tm"] = abs(te), tm * np.exp(-1j * np.angle(te))
    return table


def tree_stack() -> Index:
    """The working memory of `next_hit`."""
    return np.empty(DEEPEST, np.int64)


@inline
def next_hit(world: World, start: Vector, direction: Vector, far: float, skip: int, stack: Index) -> Hit:
    """The first surface within `far`, but for those in the plane `skip`."""
    facing = NOTHING
    if direction[2]:
        level = ((world.ceiling if direction[2] > 0 else world.floor) - start[2]) / direction[2]
        if level < far:
            far, facing = max(level, 0.0), CEILING if direction[2] > 0 else FLOOR
    distance, row = first_hit(world.mesh, start, direction, 0.0, far, skip, stack)
    if row < 0:
        return Hit(far, facing, NO_PLANE, (0.0, 0.0, 1.0))
    triangle = world.mesh.triangles[row]
    return Hit(distance, whole_number(triangle.facing), whole_number(triangle.plane), vector(triangle.normal))


@inline
def clear_length(world: World, start: Vector, direction: Vector, far: float, stack: Index) -> tuple[float, float]:
    """How far a line runs before it meets a surface, up to `far`; and the optical depth of the clutter on the way."""
    left, depth, plane = far, 0.0, NO_PLANE
    while True:
        hit = next_hit(world, start, direction, left, plane, stack)
        medium = medium_at(world.media, moved(start, hit.distance / 2, direction))
        depth += hit.distance * world.media.extinction[medium]
        if hit.facing != BORDER:
            return far if hit.facing == NOTHING else far - left + hit.distance, depth
        start, left, plane = moved(start, hit.distance, direction), left - hit.distance, hit.plane


@inline
def medium_at(media: ClutterVolumes, point: Vector) -> int:
    """The last volume that holds a point, by the even-odd rule."""
    x, y, z = point
    for medium in range(len(media.heights) - 1, 0, -1):
        inside = False
        if media.heights[medium, 0] < z < media.heights[medium, 1]:
            for i in range(media.first_corner[medium], media.first_corner[medium + 1] - 1):
                x0, y0 = media.corners[i, 0], media.corners[i, 1]
                x1, y1 = media.corners[i + 1, 0], media.corners[i + 1, 1]
                inside ^= (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0)
        if inside:
            return medium
    return 0
