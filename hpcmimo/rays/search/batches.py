"""Handing receivers to a search kernel in small groups of neighbours."""

import threading
from collections.abc import Callable, Iterator

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.rays.paths import Paths

_NEIGHBOURS = 32  # receivers that share one list of candidates
# Paths handed over at a time: few enough to stay in the cache while frequencies and antennas are evaluated, and no
# power of two, which would put all rows of an array into the same sets of that cache.
_BATCH = 6184
MOST_PATHS, PATH_BYTES = 2**23, 800  # of the diffracted paths to one receiver


def neighbourhoods(
    points: Real, candidates: Index, narrow: Callable[[Index, Real], Index], rows: Index | None = None
) -> Iterator[tuple[Index, Index]]:
    """Groups of rows of `points`, each with the candidates that `narrow` keeps for it.

    The points are halved again and again, so that a candidate is ruled out for many of them at once.
    """
    rows = np.arange(len(points)) if rows is None else rows
    if not len(rows):
        return
    candidates = narrow(candidates, points[rows])
    # A group is sorted too, so that the batches which it is cut into are compact.
    rows = rows[np.argsort(points[rows, np.ptp(points[rows], axis=0).argmax()], kind="stable")]
    if len(rows) == 1 or (len(rows) <= _NEIGHBOURS and len(rows) * len(candidates) < 2**20):
        yield rows, candidates
        return
    for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
        yield from neighbourhoods(points, candidates, narrow, half)


class Batches(threading.local):
    """Each thread's buffer, `room` times the usual size. It is refilled, and grows if one receiver needs more."""

    def __init__(self, room: int = 1) -> None:
        self._buffer = Paths.empty(_NEIGHBOURS, room * _BATCH, 8 * room * _BATCH)

    def of(self, rows: Index, fill: Callable[[int, Paths], int]) -> Iterator[tuple[Index, Paths]]:
        """`fill(start, buffer)` writes the paths of the rows from `start` on, and returns for how many it had room."""
        start = 0
        while start < len(rows):
            buffer = self._buffer
            if done := fill(start, buffer):
                yield rows[start : start + done], buffer._replace(first_path=buffer.first_path[: done + 1])
            else:
                self._buffer = Paths.empty(_NEIGHBOURS, 2 * len(buffer.length), 2 * len(buffer.steps))
            start += done


class DiffractedBuffer(threading.local):
    """Each thread's buffer for the paths with `order` diffractions. It grows until all receivers fit."""

    def __init__(self, order: int) -> None:
        self._order, self._paths = order, Paths.empty(0, 1048, 6 * 1048, order)

    def filled(self, receivers: int, fill: Callable[[Paths], bool]) -> Paths:
        """`fill(buffer)` writes the paths, and returns whether it had room."""
        while not fill(paths := self._paths._replace(first_path=np.zeros(receivers + 1, np.int64))):
            if len(paths.diffractions) > MOST_PATHS:
                raise InputError(f"A receiver has over {MOST_PATHS:,} paths. Lower max_interactions, or set cutoff_db.")
            room = 2 * len(paths.diffractions) + 8
            self._paths = Paths.empty(0, room, 6 * room, self._order)
        return paths


def bounding_box(points: Real) -> tuple[float, ...]:
    """The centre and the half size of a box just larger than (n, d) points."""
    low, high = points.min(axis=0), points.max(axis=0)
    return *((low + high) / 2).tolist(), *((high - low) / 2 + 1e-9).tolist()
