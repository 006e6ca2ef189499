"""Who is near whom: searches and orderings of points, segments and triangles."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from hpcmimo.constants import Index, Real


def norm(vectors: Real) -> Real:
    """Lengths along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def dot(a: Real, b: Real) -> Real:
    """Scalar products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: Real) -> Real:
    """The vectors along the last axis, scaled to length one."""
    return vectors / norm(vectors)[..., None]


def spell(point: Real) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{round(float(x), 12) + 0.0:.6g}" for x in point) + ") m"


def distance_batches(points: Real, others: Real) -> Iterator[tuple[slice, Real]]:
    """The table of distances from `points` to `others`, a few rows at a time."""
    step = 1 + 2**17 // max(len(others), 1)
    for start in range(0, len(points), step):
        yield slice(start, start + step), cdist(points[start : start + step], others)


def touching_balls(centres: Real, radii: Real, others: Real, other_radii: Real) -> tuple[Index, Index]:
    """The sorted pairs (i, j) for which ball i of the first set meets ball j of the second."""
    pairs = [np.zeros(0, int)]
    for start in range(0, len(centres), 64):
        # Balls that follow each other tend to be close, so one ball round a batch rules out most others.
        batch, reach = centres[start : start + 64], radii[start : start + 64]
        middle = batch.mean(axis=0)
        nearby = np.flatnonzero(norm(others - middle) - other_radii <= 1.001 * (norm(batch - middle) + reach).max())
        i, j = np.nonzero(cdist(batch, others[nearby]) <= reach[:, None] + other_radii[nearby])
        pairs.append((start + i) * len(others) + nearby[j])
    return np.divmod(np.concatenate(pairs), max(len(others), 1))


def bounding_balls(corners: Real) -> tuple[Real, Real]:
    """Centres (n, 3) and radii (n,) of balls that hold (n, k, 3) corners."""
    centres = corners.mean(axis=1)
    return centres, norm(corners - centres[:, None]).max(axis=1)


def nearest_on_segment(points: Real, ends: Real) -> tuple[Real, Real]:
    """For (..., d) points and (..., 2, d) segments: how far along the nearest point lies (0 to 1), and how far off."""
    start, span = ends[..., 0, :], ends[..., 1, :] - ends[..., 0, :]
    along = np.clip(dot(points - start, span) / dot(span, span), 0, 1)
    return along, norm(start + along[..., None] * span - points)


def point_along(ends: Real, along: Real) -> Real:
    """The points at the fractions `along` of (..., 2, d) segments."""
    return ends[..., 0, :] + along[..., None] * (ends[..., 1, :] - ends[..., 0, :])


def components(count: int, links: Index) -> Index:
    """A label from 0 for each of `count` items, equal for those that the (n, 2) links connect."""
    graph = coo_array((np.ones(len(links), bool), (links[:, 0], links[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)


def merged(points: Real, tolerance: float) -> tuple[Real, Index]:
    """The distinct points, and the row among them of each point given."""
    labels = components(len(points), KDTree(points).query_pairs(tolerance, output_type="ndarray"))
    return points[np.unique(labels, return_index=True)[1]], labels


def clusters(points: Real, largest: int) -> list[Index]:
    """Compact groups of at most `largest` rows, by halving across the longest side. Neighbours follow each other."""

    def halve(rows: Index) -> list[Index]:
        if len(rows) <= largest:
            return [rows]
        axis = np.argmax(np.ptp(points[rows], axis=0))
        rows = rows[np.argsort(points[rows, axis], kind="stable")]
        return halve(rows[: len(rows) // 2]) + halve(rows[len(rows) // 2 :])

    return halve(np.arange(len(points)))
