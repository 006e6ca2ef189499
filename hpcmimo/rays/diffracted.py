"""What a search hands to the field code for paths by way of edges."""

from typing import NamedTuple

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.rays.paths import Paths

NO_FACE = -2  # in place of a transmission: a sheet has one face to pass, where a wedge has two


class Edges(NamedTuple):
    """Edges as in `scene.wedges.Wedges`, with their faces' interactions numbered."""

    ends: Real  # (edges, 2, 3)
    axes: Real  # (edges, 3, 3)
    length: Real  # (edges,)
    opening: Real  # (edges,)
    interactions: Index  # (edges, 4) reflection off face 0 and face n, and transmission through each


class Diffracted(NamedTuple):
    """The paths to a batch of receivers that are all diffracted once, or all twice.

    The edges cut a path into legs, each a specular path that starts on an edge: the first runs backwards to the
    transmitter, the last to the receiver, and one between them from the first edge to the second. A leg's u starts
    across the edge, anticlockwise, and its v along it.
    """

    first_path: Index  # (receivers + 1,)
    legs: Paths  # path p has those from p · (diffractions + 1) on
    edge: Index  # (paths, diffractions)
    turn: Real  # (paths, diffractions, 5) see below
    middle: Real  # (paths, 5) with two diffractions, see below

    @classmethod
    def empty(cls, diffractions: int, paths: int, steps: int) -> "Diffracted":
        """Room for a search to fill."""
        return cls(
            np.zeros(1, np.int64),
            Paths.empty(0, (diffractions + 1) * paths, steps),
            np.empty((paths, diffractions), np.int64),
            np.empty((paths, diffractions, 5)),
            np.empty((paths, 5)),
        )


# Columns of `Diffracted.turn`: the angles about the edge, from face 0, of the leg before and the leg after it; cosine
# and sine of the angle between the edge and the leg after it; 1 if the limits would let the path go through the faces.
BEFORE, AFTER, COSINE, SINE, PASSES = range(5)
# Columns of `Diffracted.middle`: four for the matrix that takes the middle leg's (u, v) to the axes that a leg leaving
# the second edge along it would have; and 1 if the leg runs along a face of either edge.
SKIMS = 4
