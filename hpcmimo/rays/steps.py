"""The axes that ride along a leg, and how a search writes that leg into the table of paths."""

import math
from typing import NamedTuple

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.vectors import Vector, cross, dot, mirrored, unit, vector
from hpcmimo.constants import Real
from hpcmimo.rays.paths import Limits, Step

BLOCKED, NO_ROOM = -1, -2  # why a leg was not written


class Axes(NamedTuple):
    """Two axes across a ray, which are mirrored with it, and its direction."""

    u: Vector
    v: Vector
    direction: Vector


@inline
def first_axes(ahead: Vector, edge: Vector) -> Axes:
    """Of a leg that leaves along a unit vector from an edge with this direction, which is zero at an antenna."""
    pole = edge if dot(edge, edge) else (0.0, 0.0, 1.0) if abs(ahead[2]) < 0.9 else (1.0, 0.0, 0.0)
    u = unit(cross(pole, ahead))
    return Axes(u, cross(ahead, u), ahead)


@inline
def mirrored_axes(axes: Axes, normal: Vector) -> Axes:
    return Axes(mirrored(axes.u, normal, 0.0), mirrored(axes.v, normal, 0.0), mirrored(axes.direction, normal, 0.0))


@inline
def put_step(step: Step, interaction: int, u: float, v: float, cosine: float, fraction: float) -> None:
    """The surface's normal, which may point to either side, is given along u, v and the direction of travel."""
    sine = math.sqrt(u * u + v * v) * (1.0 if cosine >= 0 else -1.0)
    step.interaction, step.root_cosine, step.fraction = interaction, math.sqrt(min(abs(cosine), 1.0)), fraction
    step.tm_u, step.tm_v = (u / sine, v / sine) if abs(sine) > 1e-12 else (1.0, 0.0)


@inline
def put_axes(table: Real, leg: int, axes: Axes) -> None:
    """Write `Paths.departure` or `Paths.arrival`."""
    for i in range(3):
        table[0, i, leg], table[1, i, leg], table[2, i, leg] = axes.u[i], axes.v[i], axes.direction[i]


@inline
def axes_of(table: Real, leg: int) -> Axes:
    """Read `Paths.departure` or `Paths.arrival`."""
    return Axes(vector(table[0, :, leg]), vector(table[1, :, leg]), vector(table[2, :, leg]))


@inline
def allows(limits: Limits, reflections: int, transmissions: int) -> bool:
    within = reflections <= limits.reflections and transmissions <= limits.transmissions
    return within and reflections + transmissions <= limits.interactions
