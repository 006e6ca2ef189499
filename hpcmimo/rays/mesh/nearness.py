"""Which points lie close to a mesh."""

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.jit import inline, lean_kernel
from hpcmimo.rays.mesh.tree import DEEPEST, Tree, tree_of
from hpcmimo.rays.vectors import cross, dot, minus, moved, row
from hpcmimo.scene.mesh import MeshScene


def near_mesh(scene: MeshScene, points: Real, distance: float) -> np.ndarray:
    """Whether each of (n, 3) points is within `distance` of a triangle."""
    tree, origin, _ = tree_of(scene)
    near = np.zeros(len(points), bool)
    _mark_near(tree, points - origin, distance, np.empty(DEEPEST, np.int64), near)
    return near


@lean_kernel
def _mark_near(tree: Tree, points: Real, distance: float, stack: Index, near: np.ndarray) -> None:
    for p in range(len(points)):
        waiting, stack[0] = 1, 0
        while waiting and not near[p]:
            waiting -= 1
            node, outside = stack[waiting], 0.0
            for axis in range(3):
                outside = max(
                    outside, tree.boxes[node, axis] - points[p, axis], points[p, axis] - tree.boxes[node, axis + 3]
                )
            child = tree.nodes[node, 0]
            if outside < distance and child:
                stack[waiting], stack[waiting + 1], waiting = child, child + 1, waiting + 2
            elif outside < distance:
                for i in range(tree.nodes[node, 1], tree.nodes[node, 2]):
                    near[p] |= _squared_distance(tree.triangles, i, row(points, p)) < distance * distance


@inline
def _squared_distance(triangles: Real, i: int, point: tuple[float, float, float]) -> float:
    offset, a, b = minus(point, row(triangles, i)), row(triangles, i, 3), row(triangles, i, 6)
    normal, least, inside = row(triangles, i, 9), np.inf, True
    for start, edge in ((offset, a), (minus(offset, a), minus(b, a)), (minus(offset, b), moved(b, -2.0, b))):
        rest = moved(start, -min(max(dot(start, edge) / dot(edge, edge), 0.0), 1.0), edge)
        least, inside = min(least, dot(rest, rest)), inside and dot(cross(edge, start), normal) >= 0
    return dot(offset, normal) ** 2 if inside else least
