"""Points and directions as tuples, which a kernel keeps in registers."""

import math
from typing import Any, TypeAlias

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.constants import Real

Vector: TypeAlias = tuple[float, float, float]
# Numba compiles a kernel again for each literal and each integer type that it is called with. These casts prevent that.
whole_number: Any = np.int64
flag: Any = np.bool_


@inline
def vector(field: Real) -> Vector:
    return field[0], field[1], field[2]


@inline
def assign(field: Real, a: Vector) -> None:
    field[0], field[1], field[2] = a


@inline
def row(array: Real, i: int, start: int = 0) -> Vector:
    return array[i, start], array[i, start + 1], array[i, start + 2]


@inline
def row_of(tables: Real, table: int, i: int) -> Vector:
    return tables[table, i, 0], tables[table, i, 1], tables[table, i, 2]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def moved(a: Vector, distance: float, b: Vector) -> Vector:
    return a[0] + distance * b[0], a[1] + distance * b[1], a[2] + distance * b[2]


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def unit(a: Vector) -> Vector:
    return scaled(1 / math.sqrt(dot(a, a)), a)


@inline
def mirrored(a: Vector, normal: Vector, offset: float = 0.0) -> Vector:
    """The mirror image of a point in the plane normal·p = offset. With offset 0 it also reflects a direction."""
    return moved(a, -2 * (dot(a, normal) - offset), normal)
