"""The cluster tree of the unknowns, and the blocks into which it cuts the lower half of the matrix.

See Hackbusch, Hierarchical Matrices: Algorithms and Analysis (2015), chapter 5.
"""

from dataclasses import dataclass

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.space import norm
from hpcmimo.mom.statics import near_balls

_LARGEST_LEAF = 96
# Two clusters are far apart (admissible) if the smaller one's diameter is at most this many times the gap between them.
_ADMISSIBILITY = 8.0


@dataclass(frozen=True, eq=False)
class BlockPartition:
    """Each pair of unknowns lies in exactly one block, or in that block's transpose."""

    order: Index  # (unknowns,) arranged so that each cluster is a run of them
    runs: Index  # (clusters, 2) where each cluster starts and stops in `order`
    far: Index  # (blocks, 2) the clusters of the rows and of the columns
    distances: Real  # (blocks,) m, between the middles of those two
    near: Index  # (blocks, 2) the other blocks, each of two leaves

    def unknowns(self, cluster: int) -> Index:
        return self.order[slice(*self.runs[cluster])]


def partition(model: MeshedModel) -> BlockPartition:
    """It follows from the geometry alone, so it is the same at every frequency and on every rank."""
    order, runs, children = _cluster_tree(model.centres())
    low, high = (corners[order] for corners in _boxes(model))
    low, high = np.array([low[a:b].min(axis=0) for a, b in runs]), np.array([high[a:b].max(axis=0) for a, b in runs])
    diameters, leaf = norm(high - low), children[:, 0] < 0
    far, near, pairs = [], [], np.zeros((1, 2), int)
    while len(pairs):
        gaps = norm(np.maximum(low[pairs].max(axis=1) - high[pairs].min(axis=1), 0))
        apart = diameters[pairs].min(axis=1) <= _ADMISSIBILITY * gaps
        ended = ~apart & leaf[pairs].all(axis=1)
        far.append(pairs[apart])
        near.append(pairs[ended])
        pairs = pairs[~apart & ~ended]
        # A cluster with itself gives three blocks of the lower half. Of two clusters, the wider one is halved.
        same = pairs[:, 0] == pairs[:, 1]
        halves, pairs = children[pairs[same, 0]], pairs[~same]
        wider = np.where(leaf, 0, diameters)[pairs].argmax(axis=1)[:, None] == [0, 1]
        split = (np.where(wider, children[pairs, half], pairs) for half in (0, 1))
        pairs = np.vstack([halves[:, [0, 0]], halves[:, [1, 0]], halves[:, [1, 1]], *split])
    # Blocks that follow each other then share their clusters.
    blocks = np.vstack(far)
    blocks = blocks[np.argsort(runs[blocks[:, 0], 0], kind="stable")]
    middles = (low + high)[blocks] / 2
    return BlockPartition(order, runs, blocks, norm(middles[:, 0] - middles[:, 1]), np.vstack(near))


def _cluster_tree(centres: Real) -> tuple[Index, Index, Index]:
    """The order, the runs, and each cluster's two children or −1.

    A cluster is cut in the middle of its longest side, not at the median, so that distant bodies part at once.
    """
    order, runs, children = np.arange(len(centres)), [(0, len(centres))], []
    for start, stop in runs:
        points = centres[order[start:stop]]
        along = points[:, np.ptp(points, axis=0).argmax()]
        upper = along > (along.min() + along.max()) / 2
        if stop - start <= _LARGEST_LEAF or not upper.any():
            children.append((-1, -1))
            continue
        order[start:stop] = order[start:stop][np.argsort(upper, kind="stable")]
        children.append((len(runs), len(runs) + 1))
        runs += [(start, stop - upper.sum()), (stop - upper.sum(), stop)]
    return order, np.array(runs), np.array(children)


def _boxes(model: MeshedModel) -> tuple[Real, Real]:
    """The corners (unknowns, 3) of a box round each unknown. Where two boxes do not meet, no elements are near."""
    centres, radii = near_balls(model.elements)
    # An image is never nearer than the element that it mirrors.
    centres[~model.real, 2] *= -1
    element, first = model.basis.indices // 3, model.basis.indptr[:-1]
    low, high = (centres - radii[:, None])[element], (centres + radii[:, None])[element]
    return np.minimum.reduceat(low, first), np.maximum.reduceat(high, first)
