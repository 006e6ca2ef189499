"""A rough radio map that tells where an exact search leaves out much power because of its limits."""

import math
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import SPEED_OF_LIGHT, Real
from hpcmimo.rays.paths import Limits
from hpcmimo.rays.radio_map.cells import point_cells
from hpcmimo.rays.radio_map.coherency import isotropic_links
from hpcmimo.rays.radio_map.score import GAIN, LIMITED
from hpcmimo.rays.radio_map.setup import setup_of
from hpcmimo.rays.radio_map.steering import even_guide
from hpcmimo.rays.radio_map.transport import run_batch
from hpcmimo.rays.radio_map.world import world_of
from hpcmimo.scene.building import Scene
from hpcmimo.scene.mesh import MeshScene

CUBES = 50  # of the lattice along its longest side, unless they would be smaller than 1 m
_LEAST_SHARE = 10**-0.1  # of the power that a converged search finds
_SEGMENTS_PER_AREA = 100  # in a square metre of floor, which sends about as many rays through each probe
_GUIDED = 40_000  # segments, above which a pilot run pays


class Truncation(NamedTuple):
    """A verdict for each cube of a lattice that holds receivers."""

    low: Real
    step: float
    cubes: np.ndarray  # rising
    truncated: np.ndarray

    def at(self, receivers: Real) -> np.ndarray:
        return self.truncated[np.searchsorted(self.cubes[:-1], _cubes(receivers, self.low, self.step))]


def truncation(
    scene: Scene | MeshScene, source: tuple[float, ...], receivers: Real, frequency: float, limits: Limits, most: float
) -> Truncation:
    """Judge (n, 3) receivers with no more than `most` segments, for antennas that favour no direction."""
    low, step = receivers.min(axis=0), max(1.0, np.ptp(receivers, axis=0).max() / CUBES)
    cubes, first = np.unique(_cubes(receivers, low, step), return_index=True)
    cells = point_cells(world_of(scene)[0], receivers[first], radius=step / 2, probes=32)
    setup = setup_of(scene, frequency, source, cells, isotropic_links(2 * math.pi * frequency / SPEED_OF_LIGHT), limits)
    setup = setup._replace(deepest=limits.interactions + 200)
    x, y, _ = np.ptp(setup.target.extent, axis=0) + 4
    segments = int(min(_SEGMENTS_PER_AREA * x * y / step**2, most))
    guided = segments > _GUIDED
    if not guided:
        guide = even_guide(setup.target.extent + np.array([[-2], [2]]), (1, 1, 1), 3e-3, len(first))
        moments = run_batch(setup, guide, segments, [0]).estimate.moments[:, 0]
        # A probe that these few rays have missed lies behind several walls, where only guided rays arrive.
        guided, segments = most > _GUIDED and not moments[:, GAIN].all(), int(min(4 * _GUIDED, most))
    if guided:
        from hpcmimo.rays.radio_map.guide import pilot

        moments = pilot(setup, 0.0, segments, [0])[1].moments[:, 0]
    gain, truncated = moments[:, GAIN], moments[:, LIMITED] < _LEAST_SHARE * moments[:, GAIN]
    if gain.any():
        # A probe that no ray has found is most like the weakest ones that a ray has.
        weakest = (gain > 0) & (gain <= np.quantile(gain[gain > 0], 0.1))
        truncated[gain == 0] = truncated[weakest].mean() > 0.5
    return Truncation(low, step, cubes, truncated)


def _cubes(points: Real, low: Real, step: float) -> np.ndarray:
    return ((points - low) / step + 1e-6).astype(np.int64) @ [1, 2**10, 2**20]
