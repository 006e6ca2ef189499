"""A pilot run that learns where rays are worth following.

The weight window at a place follows the flux there, so that a far room gets about as many rays as a near one (Cooper
and Larsen, Nucl. Sci. Eng. 137, 2001). Rays are launched more densely in the directions that have added most to the
variance for their cost. The pilot could miss a few distant cells altogether, so some rays are aimed straight at them.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from hpcmimo.constants import Real
from hpcmimo.rays.radio_map.estimate import MapEstimate
from hpcmimo.rays.radio_map.setup import Setup
from hpcmimo.rays.radio_map.steering import COLUMNS, ROWS, Guide, Tallies, cumulative_tables, even_guide
from hpcmimo.rays.radio_map.transport import run_batch

_STEPS = 0.05, 0.1, 0.15, 0.3, 0.4  # shares of the pilot's segments. Each step reaches further than the one before
_VOXELS, _SMALLEST_VOXEL = 30_000, 0.5  # m
_EXPONENT = 0.75  # of the flux in the window. At 1, all places would get equally many rays
_SEGMENTS_PER_RAY = 22.0  # to which the windows are scaled
_FEW_CELLS, _DISTANT = 1000, 20.0  # a cell is distant beyond this many times its size
_NEAR = 3.0  # m round the transmitter and the cells, within which a ray counts whichever way it goes
_AIMED = 0.3  # rays that are aimed at distant cells, for each ray that is not


def pilot(setup: Setup, noise: float, segments: int, seed: Sequence[int]) -> tuple[Guide, MapEstimate]:
    """The guide for a map whose gains matter down to `noise`, and the rough estimate that the pilot gives."""
    cells, box = setup.target.cells, _voxel_box(setup)
    size = box[1] - box[0]
    shape = np.ceil(size / max(_SMALLEST_VOXEL, (size.prod() / _VOXELS) ** (1 / 3))).astype(int)
    homes = tuple(np.minimum((cells.centres - box[0]) / size * shape, shape - 1).astype(int).clip(0).T)
    least = float(np.min(noise / np.maximum(setup.target.links.scale, 1e-300)))
    density, (cost, value, flux) = np.ones((ROWS, COLUMNS)), Tallies.empty(tuple(shape))
    aimed = _AIMED * _towards_distant_cells(setup) if len(cells.volume) < _FEW_CELLS else 0.0
    guide = even_guide(box, tuple(shape), 1e-2, len(cells.volume))
    core, correction, estimates = setup.target.extent + np.array([[-_NEAR], [_NEAR]]), 1.0, []
    for step, share in enumerate(_STEPS):
        batch = run_batch(setup, guide, math.ceil(share * segments), [*seed, step], with_flux=True)
        estimates.append(batch.estimate)
        flux += batch.notes.flux * (share * 4 * math.pi / batch.estimate.rays * (shape / size).prod())
        mean = _filled(flux / sum(_STEPS[: step + 1]))
        if step:
            correction *= batch.notes.segments.sum() / batch.estimate.rays / _SEGMENTS_PER_RAY
            cost, value = cost + batch.notes.segments, value + batch.notes.value
            density = _density(value, cost)
        # No ray has to be followed where it is much weaker than the noise, or than the weakest receiver.
        gains = mean[homes]
        floor = min(max(least, gains.min()), gains.max() / 100)
        windows = ndimage.minimum_filter(np.maximum(mean, floor / 10), 3, mode="nearest") ** _EXPONENT
        # A ray takes about three segments before it weakens, and more where its power is above the window.
        windows *= correction * 3 * (mean / windows).sum() / mean.sum() / _SEGMENTS_PER_RAY
        worth = np.sqrt(np.minimum(gains / floor, 1)) / (np.maximum(gains, floor) * cells.volume)
        launches = cumulative_tables(density + aimed)
        guide = Guide(*launches, box, core, np.maximum(windows, 1e-30).astype(np.float32), worth)
    return guide, functools.reduce(MapEstimate.joined, estimates[-3:])


def _voxel_box(setup: Setup) -> Real:
    """The surroundings of the transmitter and the cells, as far as there is a scene."""
    (low, high), world = setup.target.extent, setup.world
    margin = _NEAR + (high - low).max() / 4
    low, high = np.maximum(low - margin, setup.bounds[0]), np.minimum(high + margin, setup.bounds[1])
    low[2], high[2] = max(low[2], world.floor), min(high[2], world.ceiling)
    return np.array([low, high])


def _filled(flux: Real) -> Real:
    """A voxel that no ray has reached is taken to be 10 dB weaker than the nearest one that a ray has."""
    nearest = ndimage.distance_transform_edt(flux <= 0, return_distances=False, return_indices=True)
    return np.maximum(np.where(flux > 0, flux, flux[tuple(nearest)] / 10), 1e-40)


def _density(variance: Real, cost: Real) -> Real:
    """The root of the variance over the cost is the best density of launches. A tenth of the rays go everywhere."""
    best = _smooth(np.sqrt(_smooth(variance, 1.4) / (_smooth(cost, 1.4) + 1e-3)), 0.7)
    return best / (best.mean() or 1) + 0.1


def _towards_distant_cells(setup: Setup) -> Real:
    """A density of launches towards them and their images in the floor. Its mean is one, or zero if there are none."""
    (source, cells, _, _), floor = setup.target, setup.world.floor
    points = cells.centres[np.linalg.norm(cells.centres - source, axis=1) > _DISTANT * np.cbrt(cells.volume)]
    if math.isfinite(floor):
        points = np.vstack([points, points * [1, 1, -1] + [0, 0, 2 * floor]])
    x, y, z = (points - source).T
    distance, turn = np.sqrt(x * x + y * y + z * z), np.arctan2(y, x) / (2 * math.pi) % 1
    counts = np.histogram2d(z / distance, turn, (ROWS, COLUMNS), [(-1, 1), (0, 1)], weights=distance)[0]
    return _smooth(counts / (counts.mean() or 1), 0.7)


def _smooth(values: Real, width: float) -> Real:
    return ndimage.gaussian_filter(values, width, mode=("nearest", "wrap"))
