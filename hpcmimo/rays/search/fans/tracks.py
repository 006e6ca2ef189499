"""A leg's ground track: the panels that it meets in plan view. From a vertical edge, it is the same at every height."""

from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import bits, trailing_zeros
from hpcmimo.compiled.records import Int32, Record, Table
from hpcmimo.compiled.vectors import Vector, dot, vector
from hpcmimo.constants import Index, Real
from hpcmimo.rays.fields.bundle import WIDTH, load
from hpcmimo.rays.search.plan_view import PlanView, mirror, segment_of, side
from hpcmimo.scene.wedges import ON_FACE

NO_EDGE = 0.0, 0.0, 0.0


class Crossing(Record):
    share: float  # of the leg that lies before it
    face: Int32  # a panel, or −1 less the number of a level
    reflects: Int32


class Track(Record):
    dx: float  # the unfolded leg
    dy: float
    first: int  # where its crossings start in their table
    count: int  # of the crossings, or −1 if it misses a mirror


class Walls(NamedTuple):
    """The panels in the order of the BVH, in blocks of WIDTH lanes, so that a ray is tested against many at once."""

    panels: Table
    order: Index
    ends: Real  # 4 rows for each block: x0, y0, x1 and y1
    bounds: Real  # 4 rows for each WIDTH blocks: their lowest x and y, and their highest
    mirrors: Index  # room for those of one leg, in the order of travel

    @classmethod
    def of(cls, view: PlanView, reflections: int) -> "Walls":
        """Unused lanes hold a panel of no length, and a block that no ray comes near."""
        ends = np.column_stack([view.panels[name][view.order] for name in ("x0", "y0", "x1", "y1")])
        ends = np.vstack([ends, np.tile(ends[-1:, :2], (-len(ends) % WIDTH, 2))])
        points = ends.reshape(-1, 2 * WIDTH, 2)
        bounds = np.hstack([points.min(axis=1) - 1e-9, points.max(axis=1) + 1e-9])
        bounds = np.vstack([bounds, np.full((-len(bounds) % WIDTH, 4), 1e300)])
        return cls(view.panels, view.order, in_lanes(ends), in_lanes(bounds), np.empty(reflections + 1, np.int64))


def in_lanes(rows: np.ndarray) -> np.ndarray:
    """Each WIDTH rows of a table side by side, with a row of lanes for each of its columns."""
    return np.ascontiguousarray(rows.reshape(-1, WIDTH, rows.shape[1]).transpose(0, 2, 1)).reshape(-1, WIDTH)


@inline
def insert(crossings: Table, first: int, end: int, share: float, face: int, reflects: bool) -> int:
    """Insert a crossing among the sorted rows from `first` to `end`, and return their new end."""
    at = end
    while at > first and crossings[at - 1].share > share:
        crossings[at] = crossings[at - 1]
        at -= 1
    crossings[at].share, crossings[at].face, crossings[at].reflects = share, face, reflects
    return end + 1


@inline
def holds(normal: Vector, distance: float, edge: Vector) -> bool:
    """Whether a plane holds the edge through a point at some distance from it."""
    return abs(distance) < ON_FACE and dot(edge, edge) > 0 and abs(dot(normal, edge)) < 1e-3


@inline
def reverse(items: Index, count: int) -> None:
    for i in range(count // 2):
        items[i], items[count - 1 - i] = items[count - 1 - i], items[i]


class LegEnds(NamedTuple):
    """The two points between which a leg is walked."""

    start: Vector
    end: Vector
    start_edge: Vector  # the direction of the edge on which the point lies, or NO_EDGE
    end_edge: Vector
    backwards: bool  # whether it ends at the leg's emitter


@lean_kernel
def lay_track(walls: Walls, chains: Table, chain: int, course: LegEnds, track: Track, out: Table) -> None:
    """Write the track of a chain, with its crossings from `track.first` on."""
    panels, mirrors, count, start, end = walls.panels, walls.mirrors, 0, course.start, course.end
    while chains[chain].parent >= 0:
        mirrors[count], chain, count = chains[chain].panel, chains[chain].parent, count + 1
    reverse(mirrors, 0 if course.backwards else count)
    x, y, _ = end
    for i in range(count - 1, -1, -1):
        x, y = mirror(x, y, *vector(panels[mirrors[i]].line))
    dx, dy, x, y = x - start[0], y - start[1], start[0], start[1]
    track.dx, track.dy, track.count = dx, dy, -1
    last, walked, left = track.first, 0.0, -1
    for i in range(count + 1):
        ahead, reach, ray = mirrors[i] if i < count else -1, 1 - walked, (-dy, dx, dx * y - dy * x)
        if ahead >= 0:
            line, (x0, y0, x1, y1) = vector(panels[ahead].line), segment_of(panels[ahead])
            reach = -side(line, x, y) / (line[0] * dx + line[1] * dy)
            if (side(ray, x0, y0) >= 0) == (side(ray, x1, y1) >= 0) or not 0 < reach < 1 - walked:
                return
        to_x, to_y = x + reach * dx, y + reach * dy
        for group in range(len(walls.bounds) // 4):
            near = _near(walls.bounds, 4 * group, x, y, to_x, to_y)
            while near:
                block, near = group * WIDTH + trailing_zeros(near), near & (near - 1)
                crossed = _crossed(walls.ends, 4 * block, ray, x, y, to_x, to_y)
                while crossed:
                    panel, crossed = walls.order[block * WIDTH + trailing_zeros(crossed)], crossed & (crossed - 1)
                    line = vector(panels[panel].line)
                    normal, before = (line[0], line[1], 0.0), side(line, x, y)
                    own = i == 0 and holds(normal, before, course.start_edge)
                    own |= i == count and holds(normal, side(line, end[0], end[1]), course.end_edge)
                    if panel != ahead and panel != left and not own:
                        share = walked - before / (line[0] * dx + line[1] * dy)
                        last = insert(out, track.first, last, share, panel, False)
        x, y, walked, left = to_x, to_y, walked + reach, ahead
        if ahead >= 0:
            last = insert(out, track.first, last, walked, ahead, True)
            dx, dy = mirror(dx, dy, panels[ahead].line[0], panels[ahead].line[1], 0.0)
    track.count = last - track.first


@inline
def _near(bounds: Real, first: int, x: float, y: float, to_x: float, to_y: float) -> int:
    """The bits of the blocks whose bounds overlap those of a piece of a ray."""
    low = bits(max(x, to_x) >= load(bounds, first)) & bits(max(y, to_y) >= load(bounds, first + 1))
    return low & bits(load(bounds, first + 2) >= min(x, to_x)) & bits(load(bounds, first + 3) >= min(y, to_y))


@inline
def _crossed(ends: Real, first: int, ray: Vector, x: float, y: float, to_x: float, to_y: float) -> int:
    """The bits of the panels of a block that a piece of a ray crosses. Of two that share an end, it crosses one."""
    x0, y0, x1, y1 = load(ends, first), load(ends, first + 1), load(ends, first + 2), load(ends, first + 3)
    apart = bits(side(ray, x0, y0) >= 0.0) ^ bits(side(ray, x1, y1) >= 0.0)
    dx, dy = x1 - x0, y1 - y0
    return apart & (bits(dx * (y - y0) >= dy * (x - x0)) ^ bits(dx * (to_y - y0) >= dy * (to_x - x0)))
