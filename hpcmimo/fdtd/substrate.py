"""The rim of a sheet near a ground or a dielectric's face, as in a patch, a microstrip line or a printed dipole.

The factor of `sheets.rim_factor` holds for a rim in open space. Over a ground one cell away it would leave the sheet
up to 0.2 cells too large, and it knows nothing of a board that is thinner than a cell. So the edges that leave the
sheet's plane at the rim have their ε scaled, and the H beside them its 1/μ, until the cross-section has its true static
capacitance and inductance. `statics.py` finds those, and names the source of the idea.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.fdtd.media import Media
from hpcmimo.fdtd.statics import AIR, WINDOW, rim_excess

_FARTHEST = 4  # cells; a ground further away moves a rim by about 0.01 cells
_STEPS = 20  # of the overhang in a cell. Rims in the same step share a static solution


def rims_on_substrates(
    media: Media, links: Index, nodes: Index, normals: Index, overhangs: Real, rim_factor: Callable[[Real], Real]
) -> tuple[Index, Real]:
    """The components that change, and the factors on their 1/ε or 1/μ, for the `links` that leave rims at `nodes`."""
    grid, unit = media.grid, np.eye(3, dtype=int)
    (along, start), foot = grid.unkey(links), grid.unkey(nodes)[1]
    outward = np.where((start == foot).all(axis=1), 1, -1)

    def distance(side: int) -> Index:
        """To the nearest metal that lies under the link and goes on beyond it."""
        found = np.full(len(links), WINDOW)
        for cells in range(_FARTHEST, 0, -1):
            under = start + side * cells * unit[normals]
            keys = grid.key(along, np.array([under, under + outward[:, None] * unit[along]]))
            inside = ((under >= grid.walls[:, 0]) & (under <= grid.walls[:, 1])).all(axis=1)
            found[inside & (media.inverse(keys) * media.wall_gain(keys) == 0).all(axis=0)] = cells
        return found

    down, up = distance(-1), distance(1)
    has_blocks, grounded = (media.materials != 1).any(), np.minimum(down, up) <= _FARTHEST
    growth: dict[int, float] = defaultdict(float)
    for n in np.flatnonzero(grounded | has_blocks):
        axes, overhang = (int(along[n]), int(normals[n])), np.round(overhangs[n] * _STEPS) / _STEPS
        rim = float(overhang), float(rim_factor(overhang)), int(down[n]), int(up[n])
        # Without a ground, the window's border stands in for one. What that changes in air is taken off again.
        electric, magnetic = (
            0.0
            if section.uniform and not grounded[n]
            else rim_excess(section, *rim) - rim_excess(AIR, *rim) * ~grounded[n]
            for section in media.sections(foot[n], axes, int(outward[n]))
        )
        for edge in foot[n] - np.outer(np.flatnonzero([up[n] <= down[n], down[n] <= up[n]]), unit[axes[1]]):
            growth[int(grid.key(axes[1], edge))] += electric
            for face in (edge, edge - unit[3 - sum(axes)]):
                growth[int(grid.key(3 + axes[0], face))] += magnetic / 2
    keys, factors = np.array(list(growth), np.int64), np.maximum(1 + np.array(list(growth.values())), 0.3)
    keys, factors = keys[factors != 1], factors[factors != 1]
    return keys, np.where(keys % 6 < 3, 1 / factors, factors)
