"""How the transport reads its guide: where to launch rays, and how weak a ray may get at each place."""

import math
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.vecmath import cos_sin
from hpcmimo.compiled.vectors import Vector
from hpcmimo.constants import Real

ROWS, COLUMNS = 128, 256  # of the bins of equal solid angle, along z and in azimuth
_R2 = 0.7548776662466927, 0.5698402909980532  # steps of a low-discrepancy sequence, from the plastic number


class Guide(NamedTuple):
    """Any guide gives the same mean. A good one gives it with fewer rays."""

    rows: Real  # (1, ROWS + 1) the cumulative probability of a launch into each row
    columns: Real  # (ROWS, COLUMNS + 1) the same within each row
    box: Real  # (2, 3) the low and the high corner of the voxels
    windows: np.ndarray  # (x, y, z) voxels: the least power of a ray that goes on without Russian roulette
    worth: Real  # (cells,) what turns a ray's contribution into a share of its cell's sum


class Tallies(NamedTuple):
    """What a batch learns for the next guide."""

    directions: Real  # (ROWS, COLUMNS, 3) sums over the launches: their count, their segments and their value
    flux: Real  # (x, y, z) the sum of length times power in each voxel; empty if not wanted


def launch_points(shift: Real, first: int, count: int) -> Real:
    """(count, 2) points of a shifted sequence in the unit square, sorted so that each lies close to the one before.

    Their rays then find the parts of the scene that they need in the processor's cache.
    """
    points = (shift + np.arange(first, first + count)[:, None] * _R2) % 1
    return points[np.argsort(np.floor(points[:, 1] * math.sqrt(count)) + points[:, 0])]


@inline
def launch_direction(guide: Guide, a: float, b: float) -> tuple[Vector, int, int, float]:
    """Map a point of the unit square to a direction. Also give its bin, and its weight against an even launch."""
    i, height, row_share = _inverted(guide.rows, 0, a)
    j, turn, column_share = _inverted(guide.columns, i, b)
    z = 2 * height - 1
    ring, (cosine, sine) = math.sqrt(max(1 - z * z, 0.0)), cos_sin(2 * math.pi * turn)
    return (ring * cosine, ring * sine, z), i, j, 1 / (ROWS * COLUMNS * row_share * column_share)


@inline
def _inverted(cumulative: Real, row: int, value: float) -> tuple[int, float, float]:
    """For a cumulative probability: its bin, the place from 0 to 1 that it stands for, and the bin's probability."""
    count = cumulative.shape[1] - 1
    low, step = 0, count // 2
    while step:
        low += step * (cumulative[row, low + step] <= value)
        step //= 2
    share = cumulative[row, low + 1] - cumulative[row, low]
    return low, (low + (value - cumulative[row, low]) / share) / count, share


@inline
def voxel_of(guide: Guide, point: Vector) -> tuple[int, int, int, float]:
    """The nearest voxel, and how far outside the box the point lies, in units of the box's largest side."""
    box, (nx, ny, nz) = guide.box, guide.windows.shape
    x, y, z = box[1, 0] - box[0, 0], box[1, 1] - box[0, 1], box[1, 2] - box[0, 2]
    a, b, c = point[0] - box[0, 0], point[1] - box[0, 1], point[2] - box[0, 2]
    outside = max(-a, a - x, -b, b - y, -c, c - z, 0.0) / max(x, y, z)
    return _index(a / x, nx), _index(b / y, ny), _index(c / z, nz), outside


@inline
def _index(share: float, count: int) -> int:
    return int(min(max(share * count, 0.0), count - 1.0))


@inline
def window_at(guide: Guide, point: Vector, highest: float) -> float:
    """Beyond the box the window rises, so that even a ray in unbounded clutter without loss comes to an end."""
    i, j, k, outside = voxel_of(guide, point)
    return min(guide.windows[i, j, k], highest) * (1 + outside) ** 3


def even_guide(box: Real, voxels: tuple[int, ...], window: float, cells: int) -> Guide:
    """The guide that favours no direction and no place."""
    return Guide(
        *cumulative_tables(np.ones((ROWS, COLUMNS))), box, np.full(voxels, window, np.float32), np.zeros(cells)
    )


def cumulative_tables(density: Real) -> tuple[Real, Real]:
    """A guide's `rows` and `columns` for a positive (ROWS, COLUMNS) density."""
    sums = (np.pad(x, [(0, 0), (1, 0)]).cumsum(axis=1) for x in (density.sum(axis=1)[None], density))
    rows, columns = (x / x[:, -1:] for x in sums)
    return rows, columns
