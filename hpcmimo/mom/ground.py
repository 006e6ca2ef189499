"""A perfect ground plane at z = 0, by image theory (Balanis, Antenna Theory, section 4.7).

Every element gets a mirror image that carries the opposite charge. The image belongs to the same unknown, so the
matrix is no larger than without the ground.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from hpcmimo.antennas.geometry import MIRROR
from hpcmimo.constants import Index
from hpcmimo.errors import InputError
from hpcmimo.mom.elements import Elements
from hpcmimo.mom.mesh.skeleton import Skeleton
from hpcmimo.mom.mesh.triangles import Mesh
from hpcmimo.mom.space import spell


def wires_on_ground(skeleton: Skeleton) -> tuple[Skeleton, Index]:
    """The wires with the nodes that touch the ground moved onto it, and those nodes."""
    touching = abs(skeleton.nodes[:, 2]) <= skeleton.touching_distance
    nodes = skeleton.nodes * np.where(touching[:, None], [1, 1, 0], 1)
    heights = nodes[skeleton.pieces, 2]
    buried = heights.min(axis=1) < 0
    too_low = (heights.max(axis=1) < skeleton.radius) & (np.ptp(heights, axis=1) <= 1e-3 * skeleton.radius)
    for piece in np.flatnonzero(buried | too_low)[:1]:
        raise InputError(
            f"wires[{skeleton.wire[piece]}] runs {'below' if buried[piece] else 'in'} the ground plane z = 0 near "
            f"{spell(skeleton.ends[piece].mean(axis=0))}. End it on the plane, or keep it more than its radius above"
        )
    return replace(skeleton, nodes=nodes), np.flatnonzero(touching)


def edges_on_ground(mesh: Mesh) -> Index:
    """The edges through which current passes from a sheet into the ground."""
    return np.flatnonzero(abs(mesh.points[mesh.edges, 2]).max(axis=1, initial=0) <= 1e-3 * mesh.lengths)


def with_images(elements: Elements, basis: csr_array) -> tuple[Elements, csr_array]:
    """The elements followed by their images, and the basis functions continued onto the images."""
    both = Elements(np.vstack([elements.corners, elements.corners * MIRROR]), np.tile(elements.radius, 2))
    return both, hstack([basis, -basis], "csr")
