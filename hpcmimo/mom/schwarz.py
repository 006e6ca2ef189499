"""Restricted additive Schwarz over overlapping patches of the conductors (Cai and Sarkis, 1999).

Each patch is solved exactly together with its surroundings, and only its own part of that solution is kept. The
patches follow from the geometry alone, so the preconditioner is the same operator on any number of ranks.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from hpcmimo.constants import Complex, Index
from hpcmimo.errors import SolveError
from hpcmimo.mom.fill import Block
from hpcmimo.mom.model import Model
from hpcmimo.mom.space import clusters
from hpcmimo.mom.statics import NearField

_LARGEST_PATCH, _FEWEST_PATCHES, _SMALLEST_PATCH = 300, 8, 8
# A patch and its surroundings have this many times the unknowns of the patch.
_OVERLAP = 2.5


def patches(model: Model, rows: range) -> list[tuple[Index, Index]]:
    """For each patch with unknowns among `rows`: those unknowns, and the patch's with its surroundings."""
    centres = model.centres()
    found: list[tuple[Index, Index]] = []
    largest = max(_SMALLEST_PATCH, min(_LARGEST_PATCH, -(-model.unknowns // _FEWEST_PATCHES)))
    # The unknowns were numbered by the same halving, so ranges of them are compact.
    for patch in clusters(np.arange(float(model.unknowns))[:, None], largest):
        own = patch[(patch >= rows.start) & (patch < rows.stop)]
        if len(own):
            distance = KDTree(centres[patch]).query(centres)[0]
            distance[patch] = -1
            found.append((own, np.sort(np.argsort(distance, kind="stable")[: int(_OVERLAP * len(patch))])))
    return found


class Schwarz:
    """One rank's rows of the approximate inverse."""

    def __init__(self, model: Model, patches: list[tuple[Index, Index]], near: NearField) -> None:
        self._patches = [(own, Block(model, around, around, near)) for own, around in patches]
        self._inverses: list[Complex] = []

    def factorise(self, frequency: float) -> None:
        self._inverses = []
        for own, block in self._patches:
            # By symmetry, the wanted rows of the inverse are its columns.
            picks = (block.rows[:, None] == own).astype(complex)
            *_, columns, info = lapack.zgesv(block.matrix(frequency).T, picks, overwrite_a=True)
            if info:
                raise SolveError("a part of the matrix is singular; look for conductors that lie in each other")
            self._inverses.append(columns.T)

    def apply(self, voltages: Complex) -> Complex:
        """This rank's currents, from the voltages on all unknowns."""
        pairs = zip(self._inverses, self._patches, strict=True)
        return np.concatenate([voltages[:0], *(inverse @ voltages[block.rows] for inverse, (_, block) in pairs)])
