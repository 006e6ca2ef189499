"""Paths folded back into the scene, to be listed and drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcmimo.constants import Real
from hpcmimo.rays.diffracted import Diffracted
from hpcmimo.rays.mechanisms import mechanism_of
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

    @property
    def mechanism(self) -> str:
        return mechanism_of(self.kinds)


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


def diffracted_route_of(
    paths: Diffracted, path: int, source: Real, interactions: Sequence[Interaction], gain: float
) -> Route:
    """Join a path's legs, the first of which runs backwards."""
    each = paths.edge.shape[1] + 1
    first, *rest = (route_of(paths.legs, each * path + i, np.zeros(3), interactions, gain) for i in range(each))
    points, kinds = first.points[::-1] + (source - first.points[-1]), first.kinds[::-1]
    for leg in rest:
        points, kinds = np.vstack([points, points[-1] + leg.points[1:]]), (*kinds, "diffraction", *leg.kinds)
    return Route(points, kinds, first.length + sum(leg.length for leg in rest), first.arrival, rest[-1].arrival, gain)
