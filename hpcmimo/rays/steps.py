"""Writing a leg into the table of paths."""

import math

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.vectors import Vector
from hpcmimo.constants import Real
from hpcmimo.rays.paths import Limits, Step

BLOCKED, NO_ROOM = -1, -2  # why a leg was not written


@inline
def put_step(step: Step, interaction: int, normal: Vector, fraction: float) -> None:
    """`normal` points into the surface, and is given along u, v and the direction of travel."""
    sine = math.sqrt(normal[0] * normal[0] + normal[1] * normal[1])
    step.interaction, step.root_cosine, step.fraction = interaction, math.sqrt(min(normal[2], 1.0)), fraction
    step.tm_u, step.tm_v = (normal[0] / sine, normal[1] / sine) if sine > 1e-12 else (1.0, 0.0)


@inline
def put_axes(axes: Real, leg: int, u: Vector, v: Vector, ahead: Vector) -> None:
    """Write `Paths.departure` or `Paths.arrival`."""
    for i in range(3):
        axes[0, i, leg], axes[1, i, leg], axes[2, i, leg] = u[i], v[i], ahead[i]


@inline
def axes_of(axes: Real, leg: int) -> tuple[Vector, Vector, Vector]:
    """A leg's u, v and direction of travel, from `Paths.departure` or `Paths.arrival`."""
    return (
        (axes[0, 0, leg], axes[0, 1, leg], axes[0, 2, leg]),
        (axes[1, 0, leg], axes[1, 1, leg], axes[1, 2, leg]),
        (axes[2, 0, leg], axes[2, 1, leg], axes[2, 2, leg]),
    )


@inline
def allows(limits: Limits, reflections: int, transmissions: int) -> bool:
    within = reflections <= limits.reflections and transmissions <= limits.transmissions
    return within and reflections + transmissions <= limits.interactions
