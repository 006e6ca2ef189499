"""Where joining separately solved arrays by far fields stops being accurate."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.constants import Real
from hpcmimo.rays.mesh.nearness import mesh_clearance
from hpcmimo.scene.building import Scene
from hpcmimo.scene.mesh import MeshScene
from hpcmimo.scene.panels import clearance


def far_field_distance(array: SolvedArray) -> float:
    """The distance in m from a radiator at which its far field begins: 2D²/λ, and well beyond λ/2π (4.33–4.35)."""
    size = 2 * max(radiator.radius for radiator in array.radiators)
    return max(size**2 * array.wavenumber / math.pi, 2 * math.pi / array.wavenumber)


def in_near_field(tx: SolvedArray, rx: SolvedArray, offsets: Real) -> np.ndarray:
    """Whether a receiving array at each of (n, 3) offsets from the transmitting one is too close to it."""
    spans = (_centres(rx)[:, None] - _centres(tx)).reshape(-1, 3)
    limit, extent = max(far_field_distance(tx), far_field_distance(rx)), np.linalg.norm(spans, axis=1).max()
    distance = np.linalg.norm(offsets, axis=1)
    # Patterns are taken along the line between the origins, which has to stand for the line between any two radiators.
    near = distance < 3 * extent
    for row in np.flatnonzero(~near & (distance < limit + extent)):
        near[row] = np.linalg.norm(offsets[row] + spans, axis=1).min() < limit
    return near


def near_wall(arrays: Sequence[SolvedArray], scene: Scene | MeshScene, positions: Real) -> np.ndarray:
    """(arrays, n): whether each array, at each of (n, 3) positions, has a radiator within a wavelength of a surface."""
    distance = partial(mesh_clearance, scene) if isinstance(scene, MeshScene) else partial(clearance, scene)
    wavelengths = np.array([2 * math.pi / array.wavenumber for array in arrays])
    centres, which = np.unique(np.concatenate([_centres(array) for array in arrays]), axis=0, return_inverse=True)
    reach = wavelengths.max() + np.linalg.norm(centres, axis=1).max()
    close = distance(positions, reach) < reach
    apart = distance((positions[close, None] + centres).reshape(-1, 3), wavelengths.max()).reshape(-1, len(centres))
    near = np.zeros((len(arrays), len(positions)), bool)
    owners = np.split(which, np.cumsum([len(array.radiators) for array in arrays])[:-1])
    near[:, close] = [apart[:, own].min(axis=1) < limit for own, limit in zip(owners, wavelengths, strict=True)]
    return near


def _centres(array: SolvedArray) -> Real:
    return np.array([radiator.centre for radiator in array.radiators])
