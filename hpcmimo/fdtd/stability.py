"""The longest stable time step: the Courant limit, extended to the sub-cell models.

Leapfrog is stable while (c·dt/cell)² λ ≤ 4 for the largest eigenvalue λ of the lossless curl-curl operator. Its
energy is a sum over cells, so λ is at most the larger of 12, the bound for plain cells, and the eigenvalue of just the
cells round wires and rims, cut free from the rest. Losses and lumped elements are implicit and do not matter.
"""

import itertools
import math

import numpy as np
from scipy.sparse import block_array, coo_array, diags_array
from scipy.sparse.linalg import eigsh

from hpcmimo.constants import Index, Real
from hpcmimo.fdtd.media import Media
from hpcmimo.fdtd.thinwire import Line

_SAFETY = 0.99


def courant_number(media: Media, line: Line) -> float:
    """c·dt/cell, rounded down to three places."""
    special = np.concatenate([media.keys[media.scales > 0], line.edges])
    largest = max(12.0, _largest_eigenvalue(special, media, line)) if special.size else 12.0
    return math.floor(1000 * _SAFETY * 2 / math.sqrt(largest)) / 1000


def _largest_eigenvalue(special: Index, media: Media, line: Line) -> float:
    grid, unit = media.grid, np.eye(3, dtype=int)
    zero = grid.key(0, np.zeros(3, int))
    stride = grid.key(0, unit) - zero
    cells = special - special % 6
    for axis in range(3):
        cells = np.unique(cells[:, None] + stride[axis] * np.arange(-2, 2))
    index = grid.unkey(cells)[1]
    cells = cells[((index >= grid.walls[:, 0]) & (index < grid.walls[:, 1])).all(axis=1)]

    def shared(keys: list[Index], holders: int) -> tuple[Index, Real]:
        unique, counts = np.unique(keys, return_counts=True)
        return unique, counts / holders

    sides = list(itertools.product(range(3), (0, 1), (0, 1)))
    edges, edge_share = shared([cells + a + p * stride[a - 1] + q * stride[a - 2] for a, p, q in sides], 4)
    faces, face_share = shared([cells + 3 + a + p * stride[a] for a, p, q in sides if q], 2)
    base, b, c = faces - faces % 6, (faces + 1) % 3, (faces + 2) % 3
    round_face = np.searchsorted(edges, [base + b, base + stride[b] + c, base + stride[c] + b, base + c])
    signs = np.repeat([1.0, 1.0, -1.0, -1.0], len(faces))
    curl = coo_array((signs, (np.tile(np.arange(len(faces)), 4), round_face.ravel())), shape=(len(faces), len(edges)))

    def lossless(keys: Index) -> Real:
        inverse = media.inverse(keys) * (media.wall_gain(keys) != 0)
        return (inverse != 0) / (1 / np.where(inverse == 0, 1, inverse)).real

    count, weights = len(line.ends), line.weights.tocoo()
    columns = np.searchsorted(edges, line.edges)[weights.col]
    pickup = coo_array((weights.data, (weights.row, columns)), shape=(count, len(edges)))
    drop = (np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), line.ends.ravel()))
    operator = block_array([[curl, None], [pickup, coo_array(drop, shape=(count, len(line.elastance)))]])
    magnetic = np.concatenate([lossless(faces) * face_share, 1 / line.inductance])
    electric = np.concatenate([lossless(edges) / edge_share, line.elastance])
    root = (diags_array(np.sqrt(magnetic)) @ operator @ diags_array(np.sqrt(electric))).tocsr()
    start = np.random.default_rng(0).standard_normal(root.shape[1])
    return float(eigsh(root.T @ root, k=1, which="LA", v0=start, tol=4e-3, ncv=30, return_eigenvectors=False)[0])
