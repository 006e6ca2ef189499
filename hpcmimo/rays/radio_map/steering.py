"""How the transport reads its guide: where to launch rays, and how weak a ray may get at each place."""

import math
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.vecmath import cos_sin
from hpcmimo.compiled.vectors import Vector, minus, row
from hpcmimo.constants import Real

ROWS, COLUMNS = 128, 256  # of the bins of equal solid angle, along z and in azimuth
_R2 = 0.7548776662466927, 0.5698402909980532  # steps of a low-discrepancy sequence, from the plastic number
_HIGHEST_WINDOW = 0.3  # of a ray's power at its launch
_AWAY = 10.0  # times as high is the window of a ray that has left the core, and goes on away from it


class Guide(NamedTuple):
    """Any guide gives the same mean. A good one gives it with fewer rays."""

    rows: Real  # (1, ROWS + 1) the cumulative probability of a launch into each row
    columns: Real  # (ROWS, COLUMNS + 1) the same within each row
    box: Real  # (2, 3) the low and the high corner of the voxels
    core: Real  # (2, 3) the same of the transmitter and the cells with their near surroundings
    windows: np.ndarray  # (x, y, z) voxels: the least power of a ray that goes on without Russian roulette
    worth: Real  # (cells,) what turns a ray's contribution into a share of its cell's sum


class Tallies(NamedTuple):
    """What a batch learns for the next guide."""

    segments: Real  # (ROWS, COLUMNS) of the rays that were launched into each bin
    value: Real  # (ROWS, COLUMNS) what they have added to the variance
    flux: Real  # (x, y, z) the sum of length times power in each voxel; empty if not wanted

    @classmethod
    def empty(cls, voxels: tuple[int, ...]) -> "Tallies":
        return cls(np.zeros((ROWS, COLUMNS)), np.zeros((ROWS, COLUMNS)), np.zeros(voxels))


class Windows(NamedTuple):
    """A guide's weight windows, ready for the rays that descend from one launched ray."""

    values: np.ndarray
    low: Vector  # the corner of the voxels
    per_metre: Vector  # voxels
    half_voxel: float  # m from a surface to where the window on its side is read; zero if there is one voxel
    core: tuple[Vector, Vector]
    gains: tuple[float, float]  # of the transmitter, along the launch's u and v
    highest: float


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
def windows_of(guide: Guide, weight: float, gains: tuple[float, float]) -> Windows:
    (x, y, z), (nx, ny, nz) = minus(row(guide.box, 1), row(guide.box, 0)), guide.windows.shape
    core, highest = (row(guide.core, 0), row(guide.core, 1)), _HIGHEST_WINDOW * weight * (gains[0] + gains[1])
    half_voxel = x / nx / 2 * (guide.windows.size > 1)
    return Windows(guide.windows, row(guide.box, 0), (nx / x, ny / y, nz / z), half_voxel, core, gains, highest)


@inline
def voxel_of(windows: Windows, point: Vector) -> tuple[tuple[np.uint64, np.uint64, np.uint64], float]:
    """The index of the nearest voxel, and by how many voxels the point lies outside their box."""
    (nx, ny, nz), (x, y, z), scale = windows.values.shape, minus(point, windows.low), windows.per_metre
    x, y, z = x * scale[0], y * scale[1], z * scale[2]
    return (_index(x, nx), _index(y, ny), _index(z, nz)), max(-x, x - nx, -y, y - ny, -z, z - nz, 0.0)


@inline
def _index(place: float, count: int) -> np.uint64:
    return np.uint64(int(min(max(place, 0.0), count - 1.0)))


@inline
def window_at(windows: Windows, point: Vector, direction: Vector) -> float:
    """Beyond the box the window rises, so that even a ray in unbounded clutter without loss comes to an end."""
    (voxel, outside), (low, high), away = voxel_of(windows, point), windows.core, False
    for axis in range(2):
        away |= (point[axis] < low[axis]) & (direction[axis] < 0) | (point[axis] > high[axis]) & (direction[axis] > 0)
    window = min(windows.values[voxel], windows.highest) * (_AWAY if away else 1.0)
    return window * (1 + outside / max(windows.values.shape)) ** 3 if outside else window


def even_guide(box: Real, voxels: tuple[int, ...], window: float, cells: int) -> Guide:
    """The guide that favours no direction and no place."""
    launches, everywhere = cumulative_tables(np.ones((ROWS, COLUMNS))), box + np.array([[-np.inf], [np.inf]])
    return Guide(*launches, box, everywhere, np.full(voxels, window, np.float32), np.zeros(cells))


def cumulative_tables(density: Real) -> tuple[Real, Real]:
    """A guide's `rows` and `columns` for a positive (ROWS, COLUMNS) density."""
    sums = (np.pad(x, [(0, 0), (1, 0)]).cumsum(axis=1) for x in (density.sum(axis=1)[None], density))
    rows, columns = (x / x[:, -1:] for x in sums)
    return rows, columns
