"""Restricted additive Schwarz over overlapping patches of the conductors (Cai and Sarkis, 1999).

Each patch is solved exactly together with its surroundings, and only its own part of that solution is kept. The
patches follow from the geometry alone, so the preconditioner is the same operator on any number of ranks.
"""

from functools import partial

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from hpcmimo.constants import Complex, Index
from hpcmimo.errors import SolveError
from hpcmimo.mom.fill import MatrixBlock
from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.space import clusters
from hpcmimo.mom.statics import NearField, near_field
from hpcmimo.mom.team import MatrixTeam

_LARGEST_PATCH, _FEWEST_PATCHES, _SMALLEST_PATCH = 300, 8, 8
# A patch and its surroundings have this many times the unknowns of the patch.
_OVERLAP = 2.5
# The surroundings are chosen among this many times as many, those nearest to the middle of the patch.
_CANDIDATES = 16


def _patches(model: MeshedModel, rows: range) -> list[tuple[Index, Index]]:
    """For each patch with unknowns among `rows`: those unknowns, and the patch's with its surroundings."""
    centres = model.centres()
    everything = KDTree(centres)
    found: list[tuple[Index, Index]] = []
    largest = max(_SMALLEST_PATCH, min(_LARGEST_PATCH, -(-model.unknowns // _FEWEST_PATCHES)))
    # The unknowns were numbered by the same halving, so ranges of them are compact.
    for patch in clusters(np.arange(float(model.unknowns))[:, None], largest):
        own = patch[(patch >= rows.start) & (patch < rows.stop)]
        if len(own):
            count = min(model.unknowns, int(_CANDIDATES * len(patch)))
            nearby = np.union1d(patch, everything.query(centres[patch].mean(axis=0), count)[1])
            distance = np.where(np.isin(nearby, patch), -1, KDTree(centres[patch]).query(centres[nearby])[0])
            found.append((own, np.sort(nearby[np.argsort(distance, kind="stable")[: int(_OVERLAP * len(patch))]])))
    return found


class Schwarz:
    """One rank's rows of the approximate inverse."""

    def __init__(self, model: MeshedModel, rows: range, also_tested: Index) -> None:
        """Its near field, which is costly, also serves the rows `also_tested` of the caller's matrix."""
        self._model, self._patches = model, _patches(model, rows)
        tested = model.support(np.concatenate([also_tested, *(around for _, around in self._patches)]))
        self.near: NearField = near_field(model.elements, tested)
        self._inverses: list[Complex] = []

    def factorise(self, frequency: float, team: MatrixTeam) -> None:
        """Invert the patches. The call is collective."""
        self._inverses = []
        invert = partial(self._inverse, frequency, self._model.lumped(frequency))
        self._inverses = team.each("preconditioner", invert, self._patches)

    def _inverse(self, frequency: float, lumped: csr_array, patch: tuple[Index, Index]) -> Complex:
        own, around = patch
        lower = np.tril(MatrixBlock(self._model, around, around, self.near).couplings(frequency, lower=True))
        matrix = lower + np.tril(lower, -1).T + lumped[around][:, around]
        # By symmetry, the wanted rows of the inverse are its columns.
        *_, columns, info = lapack.zgesv(matrix.T, (around[:, None] == own).astype(complex), overwrite_a=True)
        if info:
            raise SolveError("a part of the matrix is singular; look for conductors that lie in each other")
        return columns.T

    def apply(self, voltages: Complex) -> Complex:
        """This rank's currents, from the voltages on all unknowns."""
        pairs = zip(self._inverses, self._patches, strict=True)
        return np.concatenate([voltages[:0], *(inverse @ voltages[around] for inverse, (_, around) in pairs)])
