"""What a search will take. It is found by deepening the search while that is cheap, and extrapolating its growth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import Real

MOST_TRIED = 1_500_000  # beams in one trial search
_SMALL = 40_000  # beams and paths, up to which a trial search is deepened


class SearchSize(NamedTuple):
    """What a search is expected to take."""

    beams: float
    paths: float  # to an average receiver
    seconds: float  # to find them
    memory: float  # bytes
    start_seconds: float  # before the first receiver


def deepened(measure: Callable[[int], tuple[Real, float]], least: int, most: int) -> Callable[[int], Real]:
    """Counts as a function of the number of interactions. `measure` gives them for one, and the work that that took."""
    counts: dict[int, Real] = {}
    depth = least
    while True:
        counts[depth], work = measure(depth)
        if depth == most or (work > _SMALL and len(counts) > 1) or work >= MOST_TRIED:
            break
        depth = min(most, depth + max(1, depth // 4))
    before = max([known for known in counts if known < depth], default=depth)
    growth = np.maximum(counts[depth] / np.maximum(counts[before], 1), 1) ** (1 / max(depth - before, 1))
    if before > least:
        # Rooms repeat, so counts grow more like a power of the depth than exponentially. This lies between the two.
        rates = growth ** np.sqrt(depth / np.arange(depth + 1, depth + 1001))[:, None]
    else:
        # The first reflection multiplies far more than any later one, since a fan without one ignores what it can pass.
        rates = np.tile(np.minimum(growth, np.sqrt(np.maximum(counts[depth], 1))), (1000, 1))

    def at(wanted: int) -> Real:
        if wanted <= depth:
            return counts[min(known for known in counts if known >= wanted)]
        return counts[depth] * np.exp(np.minimum(np.log(rates[: wanted - depth]).sum(axis=0), 200))

    return at
