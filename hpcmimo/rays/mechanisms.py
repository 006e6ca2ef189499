"""The kinds of path that a job can select."""

from collections.abc import Sequence

import numpy as np

from hpcmimo.constants import Index
from hpcmimo.rays.paths import Paths
from hpcmimo.scene.materials import Interaction

# Passing through a wall does not change a path's kind, and neither does a reflection once it is diffracted.
DIRECT, REFLECTED, DIFFRACTED, DOUBLY_DIFFRACTED = MECHANISMS = "direct", "reflected", "diffracted", "doubly_diffracted"
DIFFRACTIONS = {DIRECT: 0, REFLECTED: 0, DIFFRACTED: 1, DOUBLY_DIFFRACTED: 2}


def reflecting(interactions: Sequence[Interaction]) -> np.ndarray:
    """Whether each interaction is a reflection."""
    return np.array([interaction.kind != "transmission" for interaction in interactions], bool)


def mechanisms_of(paths: Paths, interactions: Sequence[Interaction]) -> Index:
    """Each path's index into MECHANISMS."""
    if paths.order:
        return np.full(paths.total, paths.order + 1)
    first = paths.first_steps()
    reflections = np.append(0, np.cumsum(reflecting(interactions)[paths.steps["interaction"][: first[-1]]]))
    return np.minimum(np.diff(reflections[first]), 1)
