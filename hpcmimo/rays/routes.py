"""Paths folded back into the scene, to be listed and drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcmimo.constants import Real
from hpcmimo.rays.paths import Paths
from hpcmimo.scene.materials import Interaction


@dataclass(frozen=True, eq=False)
class Route:
    points: Real  # (steps + 2, 3) the transmitter, each interaction, the receiver
    kinds: tuple[str, ...]  # of the interactions
    length: float
    departure: Real  # (3,) unit vector along which it leaves
    arrival: Real  # (3,) unit vector towards where it comes from
    gain: float


def route_of(paths: Paths, path: int, source: Real, interactions: Sequence[Interaction], gain: float) -> Route:
    """Walk a path from the transmitter, mirroring its axes at each reflection."""
    steps = slice(paths.first_step[path], paths.first_step[path + 1])
    kinds = tuple(interactions[number].kind for number in paths.interaction[steps])
    axes, length = paths.departure[:, path].reshape(3, 3), float(paths.length[path])
    points, walked = [source], 0.0
    for kind, (root_cosine, tm_u, tm_v, fraction) in zip(kinds, paths.step[steps], strict=True):
        points.append(points[-1] + (fraction - walked) * length * axes[2])
        walked = fraction
        if kind != "transmission":
            sine = math.sqrt(max(1 - root_cosine**4, 0))
            normal = np.array([sine * tm_u, sine * tm_v, root_cosine**2]) @ axes
            axes = axes - 2 * np.outer(axes @ normal, normal)
    points.append(points[-1] + (1 - walked) * length * axes[2])
    return Route(np.array(points), kinds, length, paths.departure[6:, path].copy(), -paths.arrival[6:, path], gain)
