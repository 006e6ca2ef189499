"""What walls, floor and ceiling do to the polarisation along each path."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.errors import SolveError
from hpcmimo.jit import inline
from hpcmimo.lanes import Lanes, aligned_rows, constant, lane, loader, shuffler
from hpcmimo.rays.bundle import DYAD
from hpcmimo.rays.paths import ROOT_COSINE, TM_U, TM_V, Paths
from hpcmimo.scene.materials import Interaction

_TOLERANCE = 1e-7
_GRAZING = 1e-5  # cos θ below which the tolerance is not enforced: even a wall of nearly air turns into a mirror there
_NODES = (1 - np.cos((np.arange(4) + 0.5) * np.pi / 4)) / 2


class Coefficients(NamedTuple):
    """Each interaction's TE and TM factor at one frequency, as cubic pieces over √cos θ.

    The root spreads out grazing incidence, where metals and thin walls change fastest.
    """

    first_piece: Index  # (interactions + 1,)
    pieces: Real  # (pieces, 4 powers, 4) real and imaginary part of TE, and of TM − TE


def tabulate(interactions: Sequence[Interaction], frequency: float) -> Coefficients:
    """Tables that are within 1e-7 of the exact coefficients; of a transmission, relative to its largest."""
    tables = [_table(interaction, frequency) for interaction in interactions]
    first = np.cumsum([0, *map(len, tables)])
    pieces = aligned_rows(4 * first[-1], 4).reshape(-1, 4, 4)
    return Coefficients(first, np.concatenate([pieces[:0], *tables], out=pieces))


@functools.lru_cache(maxsize=512)
def _table(interaction: Interaction, frequency: float) -> Real:
    count = 32
    while count <= 2**17:
        roots = (np.arange(count)[:, None] + [*_NODES, 0.5]) / count
        te, tm = interaction.coefficient(frequency, roots**2)
        values = np.stack([te, tm - te], axis=-1).view(float)
        pieces = np.linalg.inv(np.vander(_NODES, increasing=True)) @ values[:, :4]
        errors = abs(0.5 ** np.arange(4) @ pieces - values[:, 4])[roots[:, 4] ** 2 > _GRAZING]
        if errors.max() <= _TOLERANCE * (abs(values).max() if interaction.kind == "transmission" else 1) + 1e-100:
            return pieces
        count *= 2
    raise SolveError(
        f"The {interaction.kind} of a {interaction.material.thickness:g} m thick material at {frequency:g} Hz "
        "changes too fast with the angle to be resolved. Check the layers' thicknesses and losses."
    )


# One row of a dyad, two complex numbers, is four lanes.
_load = loader(4)
_FIRST_ROW, _SECOND_ROW, _SIGNS = constant(1, 0, 0, 0), constant(0, 0, 1, 0), constant(-1, 1, -1, 1)
_swapped = shuffler(1, 0, 3, 2)


@inline
def put_dyad(paths: Paths, path: np.uint64, coefficients: Coefficients, bundle: Real, column: int) -> None:
    """Multiply out a path's interactions into its column of a bundle."""
    first_piece, pieces, step = coefficients.first_piece, coefficients.pieces, paths.step
    u, v = _FIRST_ROW(), _SECOND_ROW()
    # Unsigned indices spare Numba its test for counting from the end.
    for s in range(np.uint64(paths.first_step[path]), np.uint64(paths.first_step[path + np.uint64(1)])):
        interaction = np.uint64(paths.interaction[s])
        first, size = first_piece[interaction], first_piece[interaction + np.uint64(1)] - first_piece[interaction]
        place = step[s, ROOT_COSINE] * size
        piece = min(int(place), size - 1)
        t, row = place - piece, 4 * (first + piece)
        factors = _load(pieces, row + 2) + t * _load(pieces, row + 3)
        factors = _load(pieces, row) + t * (_load(pieces, row + 1) + t * factors)
        # All of the field is multiplied by TE, and its part along the TM direction by TM − TE as well.
        extra = _times(factors, 2, step[s, TM_U] * u + step[s, TM_V] * v)
        u, v = _times(factors, 0, u) + step[s, TM_U] * extra, _times(factors, 0, v) + step[s, TM_V] * extra
    for part in range(4):
        bundle[DYAD + part, column], bundle[DYAD + 4 + part, column] = lane(u, part), lane(v, part)


@inline
def _times(factors: Lanes, first: int, row: Lanes) -> Lanes:
    """A row times the complex number that starts at lane `first` of `factors`."""
    return lane(factors, first) * row + lane(factors, first + 1) * _SIGNS() * _swapped(row)
