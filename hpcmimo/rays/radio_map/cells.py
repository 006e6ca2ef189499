"""The volumes over which receivers average, and the lengths of a ray inside them.

A grid's cell reaches halfway to its neighbours, and RADIUS up and down as far as no surface is in the way. A point's
cell is the part of a ball of RADIUS that can be seen from its centre.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Record, Table
from hpcmimo.compiled.vectors import Vector, dot, minus, moved, row, scaled
from hpcmimo.constants import Index, Real
from hpcmimo.rays.radio_map.chance import State, on_sphere, uniform
from hpcmimo.rays.radio_map.world import World, clear_length, placed, tree_stack
from hpcmimo.scene.casting import reciprocal

RADIUS = 0.25  # m
_SLIVER = 1e-9  # m of a ray that rounding may put beyond a wall on a cell's edge


class Cells(NamedTuple):
    """The cells in the order of their receivers, sorted into bins. Coordinates are the world's."""

    boxes: Real  # (cells, 6) the low and the high corner
    volume: Real  # (cells,) m³
    radius: float  # of the balls; 0 for a grid
    screened: np.ndarray  # (cells,) whether a surface hides part of the ball
    x: Real  # the rising edges of the bins, as is the next
    y: Real
    layers: Real  # (layers, 2) the heights between which there are bins
    first_member: Index  # (layers × rows × columns + 1,)
    members: Index

    @property
    def centres(self) -> Real:
        return (self.boxes[:, :3] + self.boxes[:, 3:]) / 2


class Chord(Record):
    """The piece of a segment that lies in a cell."""

    cell: int
    middle: float  # m from the segment's start
    length: float


def grid_cells(world: World, x: Real, y: Real, z: Real) -> Cells:
    """The cells of a grid, with x running fastest and z slowest."""
    centres = placed(world, np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3))
    edges = [_edges(values - world.origin[axis]) for axis, values in enumerate((x, y, z))]
    bins = np.array([np.searchsorted(edges[axis][1:-1], centres[:, axis]) for axis in range(3)])
    boxes = np.array([edges[axis][bins[axis] + side] for side in range(2) for axis in range(3)]).T.copy()
    down, up = _reach(world, centres, np.array([[0, 0, -1.0], [0, 0, 1.0]]), RADIUS).T
    if len(edges[2]) > 2:
        down, up = np.minimum(down, centres[:, 2] - boxes[:, 2]), np.minimum(up, boxes[:, 5] - centres[:, 2])
    boxes[:, 2], boxes[:, 5] = centres[:, 2] - down, centres[:, 2] + up
    layers = np.array([[boxes[bins[2] == i, 2].min(), boxes[bins[2] == i, 5].max()] for i in range(len(edges[2]) - 1)])
    volume = np.prod(boxes[:, 3:] - boxes[:, :3], axis=1)
    index = _binned(bins[::-1], np.arange(len(boxes)), (len(layers), len(edges[1]) - 1, len(edges[0]) - 1))
    return Cells(boxes, volume, 0.0, np.zeros(len(boxes), bool), edges[0], edges[1], layers, *index)


def point_cells(world: World, points: Real, radius: float = RADIUS, probes: int = 400) -> Cells:
    """The cells of (n, 3) points. The visible part of each ball is measured in `probes` directions."""
    centres = placed(world, points)
    boxes = np.hstack([centres - radius, centres + radius])
    # Fibonacci's lattice on the sphere.
    z, azimuth = 1 - (2 * np.arange(probes) + 1) / probes, np.arange(probes) * math.pi * (3 - math.sqrt(5))
    ring = np.sqrt(1 - z * z) * np.exp(1j * azimuth)
    seen = np.mean((_reach(world, centres, np.column_stack([ring.real, ring.imag, z]), radius) / radius) ** 3, axis=1)
    low, high = boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)
    # No bin is narrower than a ball, so a ball's bins are those of its box's corners.
    counts = np.clip((high - low) // (2 * radius), 1, math.isqrt(len(points))).astype(int)
    x, y = (np.linspace(low[axis], high[axis], counts[axis] + 1) for axis in range(2))
    levels = np.unique(centres[:, 2])
    groups = np.split(levels, np.flatnonzero(np.diff(levels) > 2 * radius) + 1)
    layers = np.array([[group[0] - radius, group[-1] + radius] for group in groups])
    layer, number = np.searchsorted(layers[:, 1], centres[:, 2]), np.arange(len(points))
    rows, columns = np.searchsorted(y[1:-1], boxes[:, [1, 4]].T), np.searchsorted(x[1:-1], boxes[:, [0, 3]].T)
    entries = np.unique(np.hstack([[layer, j, i, number] for j in rows for i in columns]), axis=1)
    index = _binned(entries[:3], entries[3], (len(layers), counts[1], counts[0]))
    return Cells(boxes, 4 / 3 * math.pi * radius**3 * seen, radius, seen < 1, x, y, layers, *index)


def _edges(values: Real) -> Real:
    values = np.unique(values)
    if len(values) == 1:
        return values + np.array([-RADIUS, RADIUS])
    middles = (values[1:] + values[:-1]) / 2
    return np.r_[2 * values[0] - middles[0], middles, 2 * values[-1] - middles[-1]]


def _binned(bins: Index, members: Index, shape: tuple[int, int, int]) -> tuple[Index, Index]:
    flat = np.ravel_multi_index(tuple(bins), shape)
    return np.r_[0, np.bincount(flat, minlength=math.prod(shape)).cumsum()], members[np.argsort(flat, kind="stable")]


def _reach(world: World, points: Real, directions: Real, limit: float) -> Real:
    """(points, directions): how far one can see, up to a limit."""
    lengths = np.empty((len(points), len(directions)))
    _fill_reach(world, points, directions, limit, tree_stack(), lengths)
    return lengths


@lean_kernel
def _fill_reach(world: World, points: Real, directions: Real, limit: float, stack: Index, lengths: Real) -> None:
    for i in range(len(points)):
        for j in range(len(directions)):
            lengths[i, j] = clear_length(world, row(points, i), row(directions, j), limit, stack)[0]


@inline
def find_chords(cells: Cells, start: Vector, direction: Vector, length: float, chords: Table) -> int:
    """List the pieces of a segment in the cells, by walking through the bins (Amanatides and Woo, 1987)."""
    count, columns, rows = 0, len(cells.x) - 1, len(cells.y) - 1
    inverse = reciprocal(direction[0]), reciprocal(direction[1]), reciprocal(direction[2])
    for layer in range(len(cells.layers)):
        near, far = within(0.0, length, cells.layers[layer, 0], cells.layers[layer, 1], start[2], inverse[2])
        near, far = within(near, far, cells.x[0], cells.x[columns], start[0], inverse[0])
        near, far = within(near, far, cells.y[0], cells.y[rows], start[1], inverse[1])
        if near >= far:
            continue
        i, j = _bin_of(cells.x, start[0] + near * direction[0]), _bin_of(cells.y, start[1] + near * direction[1])
        while near < far and 0 <= i < columns and 0 <= j < rows:
            to_x = (cells.x[i + (inverse[0] > 0)] - start[0]) * inverse[0]
            to_y = (cells.y[j + (inverse[1] > 0)] - start[1]) * inverse[1]
            leaving, here = min(to_x, to_y, far), (layer * rows + j) * columns + i
            for member in range(cells.first_member[here], cells.first_member[here + 1]):
                cell = cells.members[member]
                first, last = within(near, leaving, cells.boxes[cell, 2], cells.boxes[cell, 5], start[2], inverse[2])
                if cells.radius:
                    offset = minus(centre_of(cells, cell), start)
                    ahead = dot(offset, direction)
                    half = math.sqrt(max(cells.radius**2 + ahead * ahead - dot(offset, offset), 0.0))
                    first, last = max(first, ahead - half), min(last, ahead + half)
                if last - first > _SLIVER:
                    chord, count = chords[count], count + 1
                    chord.cell, chord.middle, chord.length = cell, (first + last) / 2, last - first
            near = leaving
            i += (to_x <= to_y) * (1 if inverse[0] > 0 else -1)
            j += (to_x > to_y) * (1 if inverse[1] > 0 else -1)
    return count


@inline
def within(near: float, far: float, low: float, high: float, start: float, inverse: float) -> tuple[float, float]:
    """The part of a range of distances along a ray in which one of its coordinates lies between two values."""
    one, other = (low - start) * inverse, (high - start) * inverse
    return max(near, min(one, other)), min(far, max(one, other))


@inline
def _bin_of(edges: Real, value: float) -> int:
    last = len(edges) - 2
    i = min(max(int((value - edges[0]) / (edges[last + 1] - edges[0]) * (last + 1)), 0), last)
    while i > 0 and value < edges[i]:
        i -= 1
    while i < last and value > edges[i + 1]:
        i += 1
    return i


@inline
def centre_of(cells: Cells, cell: int) -> Vector:
    return scaled(0.5, moved(row(cells.boxes, cell), 1.0, row(cells.boxes, cell, 3)))


@lean_kernel
def is_hidden(world: World, centre: Vector, point: Vector, stack: Index) -> bool:
    """Whether a surface lies between a ball's centre and a point."""
    offset = minus(point, centre)
    distance = math.sqrt(dot(offset, offset))
    return clear_length(world, centre, scaled(1 / distance, offset), distance, stack)[0] < distance


@inline
def point_in(world: World, cells: Cells, cell: int, state: State, stack: Index) -> Vector:
    """A random point of a cell."""
    if not cells.radius:
        low, high = row(cells.boxes, cell), row(cells.boxes, cell, 3)
        x, y, z = minus(high, low)
        return low[0] + uniform(state) * x, low[1] + uniform(state) * y, low[2] + uniform(state) * z
    centre = centre_of(cells, cell)
    for _ in range(64):
        point = moved(centre, cells.radius * uniform(state) ** (1 / 3), on_sphere(state))
        if not (cells.screened[cell] and is_hidden(world, centre, point, stack)):
            return point
    return centre
