"""Edges as a table for the kernels, and the geometry of a diffraction on Keller's cone (Keller, JOSA 52, 1962)."""

import math
from typing import Annotated

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.records import Float3, Record, Table
from hpcmimo.compiled.vectors import Vector, dot, minus, moved, row, vector
from hpcmimo.constants import Index, Real
from hpcmimo.rays.paths import NO_FACE, Diffraction, Limits
from hpcmimo.rays.search.numbering import FRONT, THROUGH, Numbering
from hpcmimo.scene.wedges import Wedges


class Edge(Record):
    """A row of `Wedges`, with its interactions numbered."""

    ends: Annotated[Real, "(2,3)f8"]
    axes: Annotated[Real, "(3,3)f8"]
    length: float
    opening: float
    faces: Annotated[Index, "4i4"]  # as in `Diffraction`
    number: int


class Incoming(Record):
    """A leg that ends on an edge."""

    edge: int
    leg: int
    interactions: int  # the fewest that it can have
    reflections: int
    image: Float3  # of the antenna that it comes from, in `cylindrical` coordinates
    strength: float  # the most of the field that it brings; see `bounds`


def edges_of(wedges: Wedges, numbers: Numbering) -> Table:
    """The table of edges. Their interactions are added to `numbers`."""
    choices = {facing: numbers.facing(facing) for facing in dict.fromkeys(x for pair in wedges.facings for x in pair)}
    faces = [[choices[facing][what] for what in (FRONT, THROUGH) for facing in pair] for pair in wedges.facings]
    count, length = len(faces), np.linalg.norm(wedges.ends[:, 1] - wedges.ends[:, 0], axis=1)
    edges = Edge.table(count, ends=wedges.ends, axes=wedges.axes, length=length, opening=wedges.opening, faces=faces)
    edges["faces"][wedges.opening >= 2, 3], edges["number"] = NO_FACE, np.arange(count)
    return edges


def by_edge(incoming: Table, edges: Table) -> tuple[Index, Table]:
    """The legs that arrive on the open side, edge by edge and the cheapest first, after their (edges + 1,) offsets."""
    kept = np.flatnonzero(incoming["image"][:, 2] <= math.pi * edges["opening"][incoming["edge"]])
    incoming = incoming.take(kept[np.lexsort([incoming["interactions"][kept], incoming["edge"][kept]])])
    return np.searchsorted(incoming["edge"], np.arange(len(edges) + 1)), incoming


@inline
def point_on(edge: Edge, distance: float) -> Vector:
    return moved(row(edge.ends, 0), distance, row(edge.axes, 2))


@inline
def local(edge: Edge, point: Vector) -> Vector:
    """A point in an edge's axes."""
    offset = minus(point, row(edge.ends, 0))
    return dot(offset, row(edge.axes, 0)), dot(offset, row(edge.axes, 1)), dot(offset, row(edge.axes, 2))


@inline
def angle_of(point: Vector) -> float:
    """The angle of a `local` point from face 0, from 0 to 2π."""
    angle = math.atan2(point[1], point[0])
    return angle + 2 * math.pi if angle < 0 else angle


@inline
def radius_of(point: Vector) -> float:
    return math.sqrt(point[0] * point[0] + point[1] * point[1])


@inline
def cylindrical(point: Vector) -> Vector:
    """A `local` point's distance along the edge, its distance from the edge, and its angle."""
    return point[2], radius_of(point), angle_of(point)


@inline
def keller_point(source: Vector, target: Vector) -> float:
    """How far along an edge the shortest path between two `cylindrical` points meets it.

    That is where the straight line between them does, once they are turned about the edge into one plane.
    """
    return (source[0] * target[1] + target[0] * source[1]) / (source[1] + target[1])


@inline
def cone_angles(incoming: Incoming, target: Vector) -> tuple[float, float, float, float]:
    """The first four fields of the `Diffraction` from a leg to a `cylindrical` point."""
    source = vector(incoming.image)
    across, along = source[1] + target[1], target[0] - source[0]
    scale = 1 / math.sqrt(across * across + along * along)
    return source[2], target[2], along * scale, across * scale


@inline
def put_diffraction(
    turn: Diffraction, edge: Edge, angles: tuple[float, float, float, float], limits: Limits, others: int, passed: int
) -> None:
    """Write a diffraction of a path that has `passed` transmissions and `others` further interactions."""
    through = passed + (1 if edge.faces[3] == NO_FACE else 2)
    turn.before, turn.after, turn.cosine, turn.sine = angles
    turn.opening, turn.passes = edge.opening, through <= min(limits.transmissions, limits.interactions - others + 1)
    for i in range(4):
        turn.faces[i] = edge.faces[i]
