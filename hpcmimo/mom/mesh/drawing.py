"""The lines that a mesh of plates must follow, cut into pieces wherever they meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.mom.mesh.faces import Face
from hpcmimo.mom.space import bounding_balls, dot, merged, nearest_on_segment, norm, point_along, touching_balls, unit


class Role(IntEnum):
    """Why a line is drawn."""

    OUTLINE = 0
    SHADOW = 1
    SEAM = 2
    GAP = 3


@dataclass(frozen=True, eq=False)
class Outlines:
    """Faces that share a piece share its nodes, which makes their meshes conform."""

    nodes: Real  # (n, 3)
    pieces: Index  # (p, 2)
    sharp: np.ndarray  # (p,) whether the charge is singular along the piece: a free rim, or the shadow of one
    pieces_of: list[Index]  # each face's
    loose_nodes_of: list[Index]  # each face's nodes that need not be on a piece

    @property
    def ends(self) -> Real:
        return self.nodes[self.pieces]


def draw(faces: Sequence[Face], lines: Sequence[tuple[int, Role, Real]], points: Sequence[Real]) -> Outlines:
    """Combine groups of (n, 2, 3) lines, each with its face and role, and each face's (n, 3) single points."""
    tolerance = faces[0].tolerance
    ends = np.vstack([group for *_, group in lines])
    owner, role = np.repeat([line[:2] for line in lines], [len(line[2]) for line in lines], axis=0).T
    ends, owner, role = (column[norm(ends[:, 1] - ends[:, 0]) > tolerance] for column in (ends, owner, role))
    crossings = [_crossings(face, ends[owner == i]) for i, face in enumerate(faces)]
    nodes, labels = merged(np.vstack([ends.reshape(-1, 3), *points, *crossings]), tolerance)
    loose = np.split(labels[2 * len(ends) :], np.cumsum([len(p) for p in points]))[:-1]

    tips = labels[: 2 * len(ends)].reshape(-1, 2)
    tips, owner, role = (column[tips[:, 0] != tips[:, 1]] for column in (tips, owner, role))
    line, node = touching_balls(*bounding_balls(nodes[tips]), nodes, np.full(len(nodes), tolerance))
    along, distance = nearest_on_segment(nodes[node], nodes[tips[line]])
    order = np.lexsort((along, line))
    order = order[distance[order] <= tolerance]
    line, node = line[order], node[order]
    same = np.diff(line) == 0
    pieces, piece = np.unique(np.sort(np.c_[node[:-1], node[1:]][same], axis=1), axis=0, return_inverse=True)
    piece, line = piece.ravel(), line[1:][same]

    def has(wanted: Role) -> np.ndarray:
        return np.isin(np.arange(len(pieces)), piece[role[line] == wanted])

    sharp = (has(Role.OUTLINE) | has(Role.SHADOW)) & ~has(Role.SEAM)
    return Outlines(nodes, pieces, sharp, [np.unique(piece[owner[line] == i]) for i in range(len(faces))], loose)


def _crossings(face: Face, lines: Real) -> Real:
    """Where two lines truly cross. Those that touch or run together meet at an end, which is a node anyway."""
    balls = bounding_balls(lines)
    a, b = (lines[rows] for rows in touching_balls(*balls, *balls))

    def beside(points: Real, line: Real) -> Real:
        return dot(points - line[:, :1], unit(np.cross(face.axes[2], line[:, 1] - line[:, 0]))[:, None])

    sides = np.array([beside(a, b), beside(b, a)])
    cross = ((sides.min(axis=2) < -face.tolerance) & (sides.max(axis=2) > face.tolerance)).all(axis=0)
    start, stop = sides[0, cross].T
    return point_along(a[cross], start / (start - stop))
