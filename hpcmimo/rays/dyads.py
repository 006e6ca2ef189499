"""What walls, floor and ceiling do to the polarisation along each path."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.errors import SolveError
from hpcmimo.jit import inline
from hpcmimo.rays.paths import ROOT_COSINE, TM_U, TM_V, Paths
from hpcmimo.scene.materials import Interaction

_TOLERANCE = 1e-7
_NODES = (1 - np.cos((np.arange(4) + 0.5) * np.pi / 4)) / 2


class Coefficients(NamedTuple):
    """Each interaction's TE and TM factor at one frequency, as cubic pieces over √cos θ.

    The root spreads out grazing incidence, where metals and thin walls change fastest.
    """

    first_piece: Index  # (interactions + 1,)
    pieces: Real  # (pieces, 4 powers, 4) real and imaginary part of TE, and of TM − TE


def tabulate(interactions: Sequence[Interaction], frequency: float) -> Coefficients:
    """Tables that are within 1e-7 of the exact coefficients, relative to the largest."""
    tables = [_table(interaction, frequency) for interaction in interactions]
    return Coefficients(np.cumsum([0, *map(len, tables)]), np.concatenate([np.empty((0, 4, 4)), *tables]))


@functools.lru_cache(maxsize=512)
def _table(interaction: Interaction, frequency: float) -> Real:
    count = 32
    while count <= 2**17:
        roots = (np.arange(count)[:, None] + [*_NODES, 0.5]) / count
        te, tm = interaction.coefficient(frequency, roots**2)
        values = np.stack([te, tm - te], axis=-1).view(float)
        pieces = np.linalg.inv(np.vander(_NODES, increasing=True)) @ values[:, :4]
        error = abs(0.5 ** np.arange(4) @ pieces - values[:, 4]).max() / (abs(values).max() + 1e-100)
        if error < _TOLERANCE:
            return pieces
        count *= 2
    raise SolveError(
        f"The {interaction.kind} of a {interaction.material.thickness:g} m thick material at {frequency:g} Hz "
        "changes too fast with the angle to be resolved. Check the layers' thicknesses and losses."
    )


@inline
def fill_dyads(paths: Paths, start: int, count: int, coefficients: Coefficients, dyads: Real) -> None:
    """Write the 2 × 2 dyads of `count` paths into the rows uu, uv, vu, vv of `dyads`, real part before imaginary."""
    first_piece, pieces, step = coefficients.first_piece, coefficients.pieces, paths.step
    for i in range(count):
        uu, uv, vu, vv = 1 + 0j, 0j, 0j, 1 + 0j
        for s in range(np.uint64(paths.first_step[start + i]), np.uint64(paths.first_step[start + i + 1])):
            interaction = np.uint64(paths.interaction[s])
            first, size = first_piece[interaction], first_piece[interaction + np.uint64(1)] - first_piece[interaction]
            place = step[s, ROOT_COSINE] * size
            piece = min(int(place), size - 1)
            t, row = place - piece, np.uint64(first + piece)
            te = complex(_cubic(pieces, row, 0, t), _cubic(pieces, row, 1, t))
            excess = complex(_cubic(pieces, row, 2, t), _cubic(pieces, row, 3, t))
            uu, vu = _apply(te, excess, step[s, TM_U], step[s, TM_V], uu, vu)
            uv, vv = _apply(te, excess, step[s, TM_U], step[s, TM_V], uv, vv)
        dyads[0, i], dyads[1, i], dyads[2, i], dyads[3, i] = uu.real, uu.imag, uv.real, uv.imag
        dyads[4, i], dyads[5, i], dyads[6, i], dyads[7, i] = vu.real, vu.imag, vv.real, vv.imag


@inline
def _cubic(pieces: Real, row: np.uint64, part: int, t: float) -> float:
    return pieces[row, 0, part] + t * (pieces[row, 1, part] + t * (pieces[row, 2, part] + t * pieces[row, 3, part]))


@inline
def _apply(te: complex, excess: complex, tm_u: float, tm_v: float, u: complex, v: complex) -> tuple[complex, complex]:
    """A field after one interaction: all of it times TE, and its part along the TM direction times the excess."""
    extra = excess * complex(tm_u * u.real + tm_v * v.real, tm_u * u.imag + tm_v * v.imag)
    return (
        te * u + complex(tm_u * extra.real, tm_u * extra.imag),
        te * v + complex(tm_v * extra.real, tm_v * extra.imag),
    )
