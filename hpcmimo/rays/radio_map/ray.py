"""One ray with its polarisation, and what a surface or a scatterer makes of it."""

import math
from typing import Annotated, NamedTuple, TypeAlias

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.lanes import Lanes, constant, lane, loader, shuffler, store
from hpcmimo.compiled.records import Float3, Record
from hpcmimo.compiled.vectors import Vector, assign, dot, vector
from hpcmimo.constants import Real
from hpcmimo.rays.radio_map.chance import State, in_disc, squared
from hpcmimo.rays.steps import Axes

# The Jones matrix from the field along the launch's two axes to the field along the ray's. Each of its two rows is
# four SIMD lanes: the real and the imaginary part of two complex numbers.
Dyad: TypeAlias = tuple[Lanes, Lanes]
load_four = loader(4)
_FIRST, _SECOND = constant(1, 0, 0, 0), constant(0, 0, 1, 0)
_SIGNS, _swapped = constant(-1, 1, -1, 1), shuffler(1, 0, 3, 2)


class Ray(NamedTuple):
    start: Vector
    axes: Axes
    dyad: Dyad  # it carries the root of the ray's statistical weight
    length: float  # m from the transmitter to `start`
    plane: int  # on which it starts
    medium: int
    reflections: int
    transmissions: int
    scatterings: int


class WaitingRay(Record):
    """A `Ray` in memory."""

    dyad: Annotated[Real, "8f8"]
    start: Float3
    u: Float3
    v: Float3
    direction: Float3
    length: float
    plane: int
    medium: int
    reflections: int
    transmissions: int
    scatterings: int


@inline
def store_ray(out: WaitingRay, ray: Ray) -> None:
    store(out.dyad, 0, ray.dyad[0])
    store(out.dyad, 1, ray.dyad[1])
    assign(out.start, ray.start)
    assign(out.u, ray.axes.u)
    assign(out.v, ray.axes.v)
    assign(out.direction, ray.axes.direction)
    out.length, out.plane, out.medium = ray.length, ray.plane, ray.medium
    out.reflections, out.transmissions, out.scatterings = ray.reflections, ray.transmissions, ray.scatterings


@inline
def load_ray(ray: WaitingRay) -> Ray:
    axes, counts = Axes(vector(ray.u), vector(ray.v), vector(ray.direction)), (ray.reflections, ray.transmissions)
    dyad = load_four(ray.dyad, 0), load_four(ray.dyad, 1)
    return Ray(vector(ray.start), axes, dyad, ray.length, ray.plane, ray.medium, *counts, ray.scatterings)


@inline
def polar_axes(direction: Vector) -> Axes:
    """The unit vectors of θ and φ."""
    x, y, z = direction
    sine = math.sqrt(x * x + y * y)
    x, y = (x / sine, y / sine) if sine > 1e-12 else (1.0, 0.0)
    return Axes((z * x, z * y, -sine), (-y, x, 0.0), direction)


@inline
def diagonal(amplitude: float) -> Dyad:
    return amplitude * _FIRST(), amplitude * _SECOND()


@inline
def entries(row: Lanes) -> tuple[complex, complex]:
    """The two numbers in a row of a dyad."""
    return complex(lane(row, 0), lane(row, 1)), complex(lane(row, 2), lane(row, 3))


@inline
def _times(factor: complex, row: Lanes) -> Lanes:
    return factor.real * row + factor.imag * _SIGNS() * _swapped(row)


@inline
def scaled_dyad(factor: float, dyad: Dyad) -> Dyad:
    return factor * dyad[0], factor * dyad[1]


@inline
def in_axes(dyad: Dyad, old: Axes, new: Axes) -> Dyad:
    """The same fields along other axes across the same ray."""
    u, v = dyad
    return dot(new.u, old.u) * u + dot(new.u, old.v) * v, dot(new.v, old.u) * u + dot(new.v, old.v) * v


@inline
def tm_direction(axes: Axes, normal: Vector) -> tuple[float, float]:
    """The unit vector in the plane of incidence, along u and v. At normal incidence any will do."""
    u, v = dot(normal, axes.u) + 1e-30, dot(normal, axes.v)
    scale = 1 / math.sqrt(u * u + v * v)
    return u * scale, v * scale


@inline
def filtered(dyad: Dyad, direction: tuple[float, float], te: float, tm: complex) -> Dyad:
    """The dyad with its TE and TM part scaled, where TM lies along `direction`."""
    excess = _times(complex(tm.real - te, tm.imag), direction[0] * dyad[0] + direction[1] * dyad[1])
    return te * dyad[0] + direction[0] * excess, te * dyad[1] + direction[1] * excess


@inline
def depolarised(dyad: Dyad, state: State) -> Dyad:
    """The dyad times a random unitary matrix, which gives every field a random polarisation and keeps its power."""
    (u, v), p, q = dyad, in_disc(state), in_disc(state)
    q *= math.sqrt((1 - squared(p)) / squared(q))
    return _times(p, u) + _times(q, v), _times(p.conjugate(), v) - _times(q.conjugate(), u)


@inline
def power_of(dyad: Dyad, gains: tuple[float, float]) -> float:
    """The power in a ray, for a transmitter with these gains along the launch's two axes."""
    squares = dyad[0] * dyad[0] + dyad[1] * dyad[1]
    squares += _swapped(squares)
    return gains[0] * lane(squares, 0) + gains[1] * lane(squares, 2)
