"""Paths folded back into the scene: the points at which they meet its surfaces and edges."""

import math
from collections.abc import Sequence

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Float3, Record, Table
from hpcmimo.compiled.vectors import Vector, assign, minus, moved, scaled, vector
from hpcmimo.constants import Index, Real
from hpcmimo.rays.mechanisms import reflecting
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.steps import axes_of, mirrored_axes
from hpcmimo.scene.materials import Interaction

ANTENNA, DIFFRACTION = -1, -2


class Vertex(Record):
    point: Float3
    normal: Float3  # of the surface, towards the side of its leg's start; zero at an antenna or an edge
    interaction: int  # into the search's `interactions`, or ANTENNA or DIFFRACTION


def vertices_of(paths: Paths, source: Real, interactions: Sequence[Interaction]) -> tuple[Index, Table]:
    """Each path's vertices from the transmitter to the receiver: (paths + 1,) offsets, and their table."""
    first = paths.first_steps() + (paths.legs + 1) * np.arange(paths.total + 1)
    vertices = np.empty(first[-1], Vertex.dtype)
    _fold(paths, (float(source[0]), float(source[1]), float(source[2])), reflecting(interactions), first, vertices)
    return first, vertices


@lean_kernel
def _fold(paths: Paths, source: Vector, reflects: np.ndarray, first: Index, out: Table) -> None:
    legs = paths.diffractions.shape[1] + 1
    for path in range(len(first) - 1):
        at, point = first[path], source
        _put(out[at], source, (0.0, 0.0, 0.0), ANTENNA)
        for leg in range(legs * path, legs * (path + 1)):
            end = at + paths.first_step[leg + 1] - paths.first_step[leg] + 1
            # A diffracted path's first leg runs backwards. It is folded from the origin, and then moved into place.
            backwards = legs > 1 and leg == legs * path
            start, first_row = ((0.0, 0.0, 0.0), end - 1) if backwards else (point, at + 1)
            point = _fold_leg(paths, leg, start, reflects, out, first_row, -1 if backwards else 1)
            if backwards:
                point = minus(source, point)
                for i in range(at + 1, end):
                    assign(out[i].point, moved(point, 1.0, vector(out[i].point)))
            _put(out[end], point, (0.0, 0.0, 0.0), ANTENNA if end == first[path + 1] - 1 else DIFFRACTION)
            at = end


@inline
def _fold_leg(paths: Paths, leg: int, point: Vector, reflects: np.ndarray, out: Table, at: int, stride: int) -> Vector:
    """Write the steps of a leg that starts at a point, and return where it ends."""
    axes, walked = axes_of(paths.departure, leg), 0.0
    for step in paths.steps[paths.first_step[leg] : paths.first_step[leg + 1]]:
        point, walked = moved(point, (step.fraction - walked) * paths.length[leg], axes.direction), step.fraction
        cosine = step.root_cosine**2
        sine = math.sqrt(max(1 - cosine * cosine, 0.0))
        normal = moved(moved(scaled(-cosine, axes.direction), -sine * step.tm_u, axes.u), -sine * step.tm_v, axes.v)
        _put(out[at], point, normal, step.interaction)
        at, axes = at + stride, mirrored_axes(axes, normal) if reflects[step.interaction] else axes
    return moved(point, (1 - walked) * paths.length[leg], axes.direction)


@inline
def _put(vertex: Vertex, point: Vector, normal: Vector, interaction: int) -> None:
    assign(vertex.point, point)
    assign(vertex.normal, normal)
    vertex.interaction = interaction
