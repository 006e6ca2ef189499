"""The table of paths that every search fills and every evaluator reads. It depends on neither frequency nor antenna."""

from typing import Annotated, NamedTuple

import numpy as np

from hpcmimo.compiled.records import Int32, Record, Table
from hpcmimo.constants import Index, Real

# A ray through a joint, or an end on a wall, is decided as if both ends stood this far aside (in m). Lengths and angles
# are not affected.
NUDGE_SOURCE = np.array([5.7e-7, 2.19e-7, 1.23e-7])
_APART = np.array([1.03e-9, 1.91e-9, 0.67e-9])
HIGHEST_NUDGE = 4e-9  # in the height of a floor plan's antennas; see `search/fans/layout.py`
NO_FACE = -2  # in `Diffraction.faces`, in place of a transmission: a sheet has one face to pass, where a wedge has two


def nudged_receivers(receivers: Real, source: Real) -> Real:
    """(n, 3) receivers moved aside like the source, and a little more for the ties that a common nudge leaves.

    That little more changes its sign when the ends are swapped, so both directions of a link decide alike.
    """
    order = np.sign(receivers - source) @ [4, 2, 1]
    return receivers + NUDGE_SOURCE + np.where(order < 0, -1, 1)[:, None] * _APART


class Limits(NamedTuple):
    """How much may happen along one path. A bounce off floor or ceiling is a reflection."""

    interactions: int
    reflections: int
    transmissions: int


class Cutoff(NamedTuple):
    """What a search for diffracted paths may leave out."""

    frequency: float
    horizontal: tuple[float, float]  # each array's peak field in the horizontal polarisation, over its peak field
    least: Real  # (receivers,) the weakest field that counts, relative to that at 1 m in free space


class Step(Record):
    """A reflection or a transmission."""

    interaction: Int32  # into the search's `interactions`
    root_cosine: float  # √cos θ of incidence
    tm_u: float  # the TM direction in (u, v), towards which the normal that points into the surface leans
    tm_v: float
    fraction: float  # of its leg's length that lies before it


class Diffraction(Record):
    """A diffraction."""

    before: float  # the angles about the edge, from face 0, of the leg before it and the leg after it
    after: float
    cosine: float  # of the angle between the edge and the leg after it, which is that of Keller's cone
    sine: float
    opening: float  # the wedge's open angle over π
    faces: Annotated[Index, "4i4"]  # the interactions: reflection off face 0 and face n, and transmission through each
    passes: Int32  # whether the limits would let the path go through the faces
    # Only at a path's second diffraction: whether the leg before it runs along a face of either edge, and the 2 × 2
    # matrix from that leg's (u, v) to the axes of a leg that leaves this edge back along it.
    skims: Int32
    rotation: Annotated[Real, "4f8"]


class Paths(NamedTuple):
    """The paths to a batch of receivers. All paths of one table have the same number of diffractions, its `order`.

    The edges cut a path into legs, so a path without diffraction is one leg. Path p has the `legs` legs from number
    p · `legs` on. Each leg is unfolded by its mirror images into a straight line. Two transverse axes u and v ride
    along it and are mirrored with it. In those axes an interaction only scales the field's TM and TE parts.

    The legs of a diffracted path all start on an edge, with u across the edge and v along it. The first runs backwards
    to the transmitter, the last runs to the receiver, and one between them runs from the first edge to the second.

    The order of a receiver's paths does not depend on the other receivers. The arrays may have unused room at the end.
    """

    first_path: Index  # (receivers + 1,) receiver r has the paths first_path[r] up to first_path[r + 1]
    attenuation: Real  # (paths,) the factor by which clutter weakens the field
    diffractions: Table  # (paths, order)
    length: Real  # (legs,) m; the legs end at the arrays' origins
    departure: Real  # (3, 3, legs) the vectors u, v and the direction of travel, where a leg starts
    arrival: Real  # (3, 3, legs) the same where it ends
    first_step: Index  # (legs + 1,)
    steps: Table  # from a leg's start to its end

    @classmethod
    def empty(cls, receivers: int, paths: int, steps: int, order: int = 0) -> "Paths":
        """Room for a search to fill."""
        legs = (order + 1) * paths
        return cls(
            np.zeros(receivers + 1, np.int64),
            np.ones(paths),
            np.empty((paths, order), Diffraction.dtype),
            np.empty(legs),
            np.empty((3, 3, legs)),
            np.empty((3, 3, legs)),
            np.zeros(legs + 1, np.int64),
            np.empty(steps, Step.dtype),
        )

    @property
    def order(self) -> int:
        return self.diffractions.shape[1]

    @property
    def legs(self) -> int:
        """Of each path."""
        return self.order + 1

    @property
    def total(self) -> int:
        """The number of paths."""
        return int(self.first_path[-1])

    def receivers(self) -> Index:
        """The receiver of each path."""
        return np.repeat(np.arange(len(self.first_path) - 1), np.diff(self.first_path))

    def first_steps(self) -> Index:
        """(paths + 1,) where each path's steps begin."""
        return np.ascontiguousarray(self.first_step[: self.legs * self.total + 1 : self.legs])

    def lengths(self) -> Real:
        """The whole length of each path, in m."""
        end = self.legs * self.total
        return sum((self.length[i : end : self.legs] for i in range(1, self.legs)), self.length[: end : self.legs])

    def directions(self) -> tuple[Real, Real]:
        """The (3, paths) unit vectors along which the paths leave the transmitter, and towards where they come from."""
        end = self.legs * self.total
        leaving = -self.arrival[2, :, : end : self.legs] if self.order else self.departure[2, :, :end]
        return leaving, -self.arrival[2, :, self.order : end : self.legs]

    def select(self, numbers: Index) -> "Paths":
        """A copy with only the paths that have these rising numbers."""
        legs = (self.legs * numbers[:, None] + np.arange(self.legs)).ravel()
        counts = self.first_step[legs + 1] - self.first_step[legs]
        first_step = np.append(0, np.cumsum(counts))
        return Paths(
            np.searchsorted(numbers, self.first_path),
            self.attenuation[numbers],
            self.diffractions.take(numbers, axis=0),
            self.length[legs],
            self.departure.take(legs, axis=2),
            self.arrival.take(legs, axis=2),
            first_step,
            self.steps.take(np.arange(first_step[-1]) + np.repeat(self.first_step[legs] - first_step[:-1], counts)),
        )
