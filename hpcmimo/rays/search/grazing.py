"""Rays that run in the plane of a thin wall.

A search moves both ends a little aside, so such a ray runs along one face of the wall. It is then reflected there, and
reaches the far edge on that side only. The true wave passes on both sides. Double diffraction makes up for the
difference. Without it, the mean of both sides is taken, in which these paths cancel.
"""

from collections.abc import Sequence

import numpy as np

from hpcmimo.compiled.jit import kernel
from hpcmimo.compiled.records import Table
from hpcmimo.constants import Index, Real
from hpcmimo.rays.folding import vertices_of
from hpcmimo.rays.paths import Paths
from hpcmimo.scene.building import Scene
from hpcmimo.scene.casting import nearest_triangles
from hpcmimo.scene.clearance import ON_SURFACE, as_mesh
from hpcmimo.scene.materials import Interaction
from hpcmimo.scene.mesh import MeshScene

_IN_PLANE = 1e-5  # rad


def without_grazing(paths: Paths, scene: Scene | MeshScene, source: Real, interactions: Sequence[Interaction]) -> Paths:
    """Drop the paths that skim a thin wall. An antenna that lies on a surface is on one side, and keeps them."""
    sheets = np.array([interaction.kind == "reflection" for interaction in interactions], bool)
    if not len(skimming := _skimming(paths.diffractions, paths.first_steps(), paths.steps, sheets)):
        return paths
    (first, vertices), (mesh, origin) = vertices_of(paths.select(skimming), source, interactions), as_mesh(scene)
    ends = vertices["point"][np.append(first[:-1], first[1:] - 1)] - origin
    mounted = (nearest_triangles(mesh, ends, ON_SURFACE)[1] >= 0).reshape(2, -1).any(axis=0)
    return paths.select(np.delete(np.arange(paths.total), skimming[~mounted]))


@kernel
def _skimming(turns: Table, first_step: Index, steps: Table, sheets: np.ndarray) -> Index:
    """The numbers of the paths that a sheet reflects at grazing incidence, or that run along one to its free edge.

    `first_step` is that of each path, and `sheets` marks the interactions that are reflections off a sheet.
    """
    skims = np.zeros(len(first_step) - 1, np.bool_)
    for i in range(first_step[-1]):
        if steps[i].root_cosine < _IN_PLANE**0.5 and sheets[steps[i].interaction]:
            skims[np.searchsorted(first_step, i, side="right") - 1] = True
    for path in range(len(skims) * turns.shape[1]):
        turn = turns[path, 0]
        skims[path] |= turn.opening == 2 and max(abs(turn.before - np.pi), abs(turn.after - np.pi)) > np.pi - _IN_PLANE
    return np.flatnonzero(skims)
