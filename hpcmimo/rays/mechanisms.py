"""The kinds of path that a job can select."""

from collections.abc import Sequence

import numpy as np

from hpcmimo.rays.paths import Paths
from hpcmimo.scene.materials import Interaction

# Passing through a wall does not change a path's kind, and neither does a reflection once it is diffracted.
DIRECT, REFLECTED, DIFFRACTED, DOUBLY_DIFFRACTED = MECHANISMS = "direct", "reflected", "diffracted", "doubly_diffracted"
DIFFRACTIONS = {DIRECT: 0, REFLECTED: 0, DIFFRACTED: 1, DOUBLY_DIFFRACTED: 2}


def mechanism_of(kinds: Sequence[str]) -> str:
    """The mechanism of a path with these kinds of interaction."""
    if diffractions := kinds.count("diffraction"):
        return DIFFRACTED if diffractions == 1 else DOUBLY_DIFFRACTED
    return DIRECT if all(kind == "transmission" for kind in kinds) else REFLECTED


def reflected(paths: Paths, interactions: Sequence[Interaction]) -> np.ndarray:
    """Whether each path has a reflection."""
    first = paths.first_step[: paths.first_path[-1] + 1]
    mirrors = np.array([interaction.kind != "transmission" for interaction in interactions], bool)
    return np.diff(np.append(0, np.cumsum(mirrors[paths.interaction[: first[-1]]]))[first]) > 0


def selected(paths: Paths, kept: np.ndarray) -> Paths:
    """The paths that a mask keeps, to the same receivers."""
    chosen, counts = np.flatnonzero(kept), np.diff(paths.first_step[: len(kept) + 1])
    steps = np.flatnonzero(np.repeat(kept, counts))
    return Paths(
        np.searchsorted(chosen, paths.first_path),
        paths.length[chosen],
        paths.departure.take(chosen, axis=1),
        paths.arrival.take(chosen, axis=1),
        np.append(0, np.cumsum(counts[chosen])),
        paths.interaction[steps],
        paths.step[steps],
    )
