"""Where joining separately solved arrays by far fields stops being accurate."""

import math
from functools import partial

import numpy as np

from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.constants import Real
from hpcmimo.rays.mesh.nearness import near_mesh
from hpcmimo.scene.building import Scene
from hpcmimo.scene.mesh import MeshScene
from hpcmimo.scene.panels import near_surface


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


def near_wall(array: SolvedArray, scene: Scene | MeshScene, positions: Real) -> np.ndarray:
    """Whether the array, at each of (n, 3) positions, has a radiator within a wavelength of a surface."""
    wavelength, centres = 2 * math.pi / array.wavenumber, _centres(array)
    within = partial(near_mesh, scene) if isinstance(scene, MeshScene) else partial(near_surface, scene)
    near = within(positions, wavelength + np.linalg.norm(centres, axis=1).max())
    close = (positions[near, None] + centres).reshape(-1, 3)
    near[near] = within(close, wavelength).reshape(-1, len(centres)).any(axis=1)
    return near


def _centres(array: SolvedArray) -> Real:
    return np.array([radiator.centre for radiator in array.radiators])
