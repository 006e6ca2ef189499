"""One ray with its polarisation, and what a surface or a scatterer makes of it."""

import math
from typing import NamedTuple, TypeAlias

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.vectors import Vector, dot, put, row
from hpcmimo.constants import Real
from hpcmimo.rays.radio_map.chance import State, in_disc, squared
from hpcmimo.rays.steps import Axes

# The Jones matrix uu, uv, vu, vv from the field along the launch's two axes to the field along the ray's.
Dyad: TypeAlias = tuple[complex, complex, complex, complex]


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


RAY_COLUMNS = 26


@inline
def store_axes(rows: Real, i: int, column: int, axes: Axes) -> None:
    put(rows, i, column, axes.u)
    put(rows, i, column + 3, axes.v)
    put(rows, i, column + 6, axes.direction)


@inline
def store_dyad(rows: Real, i: int, column: int, dyad: Dyad) -> None:
    rows[i, column], rows[i, column + 1] = dyad[0].real, dyad[0].imag
    rows[i, column + 2], rows[i, column + 3] = dyad[1].real, dyad[1].imag
    rows[i, column + 4], rows[i, column + 5] = dyad[2].real, dyad[2].imag
    rows[i, column + 6], rows[i, column + 7] = dyad[3].real, dyad[3].imag


@inline
def store_ray(rows: Real, i: int, ray: Ray) -> None:
    """Write a ray's numbers into a row, in the order of its fields."""
    put(rows, i, 0, ray.start)
    store_axes(rows, i, 3, ray.axes)
    store_dyad(rows, i, 12, ray.dyad)
    rows[i, 20], rows[i, 21], rows[i, 22] = ray.length, ray.plane, ray.medium
    rows[i, 23], rows[i, 24], rows[i, 25] = ray.reflections, ray.transmissions, ray.scatterings


@inline
def load_ray(rows: Real, i: int) -> Ray:
    first, second = (
        (complex(rows[i, 12], rows[i, 13]), complex(rows[i, 14], rows[i, 15])),
        (
            complex(rows[i, 16], rows[i, 17]),
            complex(rows[i, 18], rows[i, 19]),
        ),
    )
    axes = Axes(row(rows, i, 3), row(rows, i, 6), row(rows, i, 9))
    counts = int(rows[i, 23]), int(rows[i, 24]), int(rows[i, 25])
    return Ray(row(rows, i), axes, first + second, rows[i, 20], int(rows[i, 21]), int(rows[i, 22]), *counts)


@inline
def polar_axes(direction: Vector) -> Axes:
    """The unit vectors of θ and φ."""
    x, y, z = direction
    sine = math.sqrt(x * x + y * y)
    x, y = (x / sine, y / sine) if sine > 1e-12 else (1.0, 0.0)
    return Axes((z * x, z * y, -sine), (-y, x, 0.0), direction)


@inline
def times(factor: float, value: complex) -> complex:
    """Numba would turn the factor into a complex number first, which takes twice the work."""
    return complex(factor * value.real, factor * value.imag)


@inline
def scaled_dyad(factor: float, dyad: Dyad) -> Dyad:
    return times(factor, dyad[0]), times(factor, dyad[1]), times(factor, dyad[2]), times(factor, dyad[3])


@inline
def in_axes(dyad: Dyad, old: Axes, new: Axes) -> Dyad:
    """The same fields along other axes across the same ray."""
    uu, uv, vu, vv = dot(new.u, old.u), dot(new.u, old.v), dot(new.v, old.u), dot(new.v, old.v)
    a, b, c, d = dyad
    return (
        times(uu, a) + times(uv, c),
        times(uu, b) + times(uv, d),
        times(vu, a) + times(vv, c),
        times(vu, b) + times(vv, d),
    )


@inline
def tm_direction(axes: Axes, normal: Vector) -> tuple[float, float]:
    """The unit vector in the plane of incidence, along u and v. At normal incidence any will do."""
    u, v = dot(normal, axes.u) + 1e-30, dot(normal, axes.v)
    scale = 1 / math.sqrt(u * u + v * v)
    return u * scale, v * scale


@inline
def filtered(dyad: Dyad, direction: tuple[float, float], te: float, tm: complex) -> Dyad:
    """The dyad with its TE and TM part scaled, where TM lies along `direction`."""
    (u, v), (a, b, c, d) = direction, dyad
    excess = complex(tm.real - te, tm.imag)
    first, second = excess * (times(u, a) + times(v, c)), excess * (times(u, b) + times(v, d))
    return (
        times(te, a) + times(u, first),
        times(te, b) + times(u, second),
        times(te, c) + times(v, first),
        times(te, d) + times(v, second),
    )


@inline
def depolarised(dyad: Dyad, state: State) -> Dyad:
    """The dyad times a random unitary matrix, which gives every field a random polarisation and keeps its power."""
    p, q = in_disc(state), in_disc(state)
    q = times(math.sqrt((1 - squared(p)) / squared(q)), q)
    a, b, c, d = dyad
    return p * a + q * c, p * b + q * d, p.conjugate() * c - q.conjugate() * a, p.conjugate() * d - q.conjugate() * b


@inline
def power_of(dyad: Dyad, gains: tuple[float, float]) -> float:
    """The power in a ray, for a transmitter with these gains along the launch's two axes."""
    return gains[0] * (squared(dyad[0]) + squared(dyad[2])) + gains[1] * (squared(dyad[1]) + squared(dyad[3]))
