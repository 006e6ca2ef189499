"""One rank's share of the hierarchical matrix: dense blocks between near clusters, and low-rank ones between far ones.

The matrix is symmetric, so only its lower half is kept, and each block also acts as its transpose.
"""

import functools

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Record, Table
from hpcmimo.constants import Complex, Index, Real, wavenumber_at
from hpcmimo.mom.compressed.aca import Cluster, low_rank
from hpcmimo.mom.compressed.partition import partition
from hpcmimo.mom.fill import MatrixBlock, as_sources, as_tests
from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.statics import NearField
from hpcmimo.mom.team import MatrixTeam

# Far blocks are dealt to the ranks, filled and kept in batches that have about this many rows and columns in all.
_BATCH = 4000
# Factors are kept in single precision down to the first tolerance. Below the second, ACA would only follow rounding.
_SINGLE_PRECISION, _ROUNDING = 1e-6, 1e-13
_Batch = tuple[Table, np.ndarray]  # its blocks, and all their factors in one array


class _FarBlock(Record):
    rank: int
    top: int  # where its rows start and stop
    bottom: int
    left: int  # the same of its columns
    right: int


class HierarchicalMatrix:
    """The blocks do not depend on the number of ranks, only who holds them does."""

    def __init__(self, model: MeshedModel, team: MatrixTeam) -> None:
        self._model, self._team, self._partition = model, team, partition(model)
        blocks, own = self._partition, team.rows(model.unknowns)
        # All near blocks of one leaf form a panel, which begins with the block on the diagonal.
        near = blocks.near[np.lexsort((blocks.near[:, 0] != blocks.near[:, 1], blocks.near[:, 0]))]
        self._panels = [
            (blocks.unknowns(pairs[0, 0]), np.concatenate([blocks.unknowns(leaf) for leaf in pairs[:, 1]]))
            for pairs in np.split(near, np.flatnonzero(np.diff(near[:, 0])) + 1)
            if own.start <= blocks.unknowns(pairs[0, 0])[0] < own.stop
        ]
        lines = np.cumsum(np.diff(blocks.runs)[blocks.far].sum(axis=(1, 2)))
        batches = np.split(np.arange(len(lines)), np.flatnonzero(np.diff(lines // _BATCH)) + 1)
        self._batches = [batch for batch in batches if len(batch)][team.rank :: team.size]
        self._dense: list[Complex] = []
        self._factors: list[_Batch] = []

    @property
    def near_rows(self) -> Index:
        """The unknowns whose near field `fill` needs."""
        return np.concatenate([np.zeros(0, int), *(rows for rows, _ in self._panels)])

    @property
    def bytes(self) -> int:
        """The memory of this rank's blocks."""
        return sum(panel.nbytes for panel in self._dense) + sum(factors.nbytes for _, factors in self._factors)

    def fill(self, frequency: float, tolerance: float, near: NearField) -> None:
        """Compute the blocks, each far one to a relative tolerance. The call is collective."""
        model, blocks, k = self._model, self._partition, wavenumber_at(frequency)
        self._dense, self._factors, self._lumped = [], [], model.lumped(frequency)
        # Within a distance d the charges outweigh the currents by 1/(kd)², and the currents must not be lost.
        tolerances = np.maximum(tolerance * np.minimum(k * blocks.distances, 1) ** 2, _ROUNDING)
        tests = as_tests(model)

        def panel(unknowns: tuple[Index, Index]) -> Complex:
            values = MatrixBlock(model, *unknowns, near).couplings(frequency)
            values[:, : len(values)] /= 2  # the block on the diagonal is its own transpose
            return values

        @functools.lru_cache(maxsize=256)
        def cluster(number: int) -> Cluster:
            return blocks.unknowns(number), as_sources(model, blocks.unknowns(number))

        def batch(numbers: Index) -> _Batch:
            pairs = blocks.far[numbers]
            factors = [
                low_rank(k, tests, cluster(rows), cluster(columns), allowed)
                for (rows, columns), allowed in zip(pairs, tolerances[numbers], strict=True)
            ]
            precision = np.float32 if tolerances[numbers].min() >= _SINGLE_PRECISION else np.float64
            lines = [np.hstack([u.real, u.imag, v.real, v.imag]).ravel() for u, v in factors]
            top, bottom, left, right = blocks.runs[pairs].reshape(-1, 4).T
            table = _FarBlock.table(len(pairs), top=top, bottom=bottom, left=left, right=right)
            table["rank"] = [len(u) for u, _ in factors]
            return table, np.concatenate(lines, dtype=precision)

        self._dense = self._team.each("near blocks", panel, self._panels)
        self._factors = self._team.each("far blocks", batch, self._batches)

    def times(self, currents: Complex) -> Complex:
        """The voltages of some currents. Both cover all unknowns, on every rank, and the call is collective."""
        order, voltages = self._partition.order, np.empty_like(currents)
        given, sums = np.array([currents.real[order], currents.imag[order]]), np.zeros((2, len(order)))
        for table, factors in self._factors:
            _add_products(table, factors, given, sums)
        voltages[order] = sums[0] + 1j * sums[1]
        for (rows, columns), panel in zip(self._panels, self._dense, strict=True):
            voltages[rows] += panel @ currents[columns]
            voltages[columns] += currents[rows] @ panel
        return self._team.total(voltages) + self._lumped @ currents


@inline
def _dot(line: np.ndarray, real: Real, imag: Real) -> tuple[float, float]:
    """The product of a vector with a line of a factor, which holds its real parts and then its imaginary parts."""
    a, b, second = 0.0, 0.0, line[len(real) :]
    for i in range(len(real)):
        a += line[i] * real[i] - second[i] * imag[i]
        b += line[i] * imag[i] + second[i] * real[i]
    return a, b


@inline
def _add(line: np.ndarray, weight: tuple[float, float], real: Real, imag: Real) -> None:
    (a, b), second = weight, line[len(real) :]
    for i in range(len(real)):
        x, y = line[i], second[i]
        real[i] += a * x - b * y
        imag[i] += a * y + b * x


@lean_kernel
def _add_products(table: Table, factors: np.ndarray, given: Real, sums: Real) -> None:
    """Add UᵀV and its transpose times a vector, in double precision and with one pass through the factors."""
    at = 0
    for block in table:
        top, bottom, left, right = block.top, block.bottom, block.left, block.right
        for _ in range(block.rank):
            u, v = factors[at:], factors[at + 2 * (bottom - top) :]
            from_rows = _dot(u, given[0, top:bottom], given[1, top:bottom])
            from_columns = _dot(v, given[0, left:right], given[1, left:right])
            _add(u, from_columns, sums[0, top:bottom], sums[1, top:bottom])
            _add(v, from_rows, sums[0, left:right], sums[1, left:right])
            at += 2 * (bottom - top + right - left)
