"""What every scene reader yields, and the cutting of polygons into triangles."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import shapely

from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.scene.materials import Material

LARGEST_FILE = 2**29


@dataclass(frozen=True, eq=False)
class SceneFile:
    corners: Real  # (triangles, 3, 3) in the file's unit
    group: Index  # (triangles,) into `names`
    names: tuple[str, ...]  # of the materials, in lower case; "" where the file names none
    materials: dict[str, Material] = field(default_factory=dict)  # those that the file defines itself


def triangulate(points: Real, polygons: Index, where: Callable[[int], str]) -> tuple[Real, Index]:
    """The triangles (t, 3, 3) of (n, corners) polygons, turning the same way, and the polygon of each.

    `where` names a polygon in its file.
    """
    sides = polygons.shape[1]
    faults = {
        "has fewer than three corners": np.full(len(polygons), sides < 3),
        f"names a vertex that is not among the file's {len(points):,}": (
            (polygons < 0) | (polygons >= len(points))
        ).any(axis=1),
    }
    for fault, found in faults.items():
        if found.any():
            raise InputError(f"{where(int(found.argmax()))}: the face {fault}. Export the mesh again.")
    corners = points[polygons]
    if not (sound := (abs(corners) < 1e12).all(axis=(1, 2))).all():
        raise InputError(
            f"{where(int(sound.argmin()))}: a corner of the face is no finite number. Export the mesh again."
        )
    fans = corners[:, [[0, i, i + 1] for i in range(1, sides - 1)]]
    normals = np.cross(fans[:, :, 1] - fans[:, :, 0], fans[:, :, 2] - fans[:, :, 0])
    # A fan covers its polygon exactly if none of its triangles is turned over.
    simple = (np.sum(normals * normals.sum(axis=1, keepdims=True), axis=-1) >= 0).all(axis=1)
    simple &= normals.sum(axis=1).any(axis=1) | ~normals.any(axis=(1, 2))
    pieces = [_concave(corners[i], normals[i].sum(axis=0), where(int(i))) for i in np.flatnonzero(~simple)]
    owners = [np.repeat(np.flatnonzero(simple), sides - 2), np.repeat(np.flatnonzero(~simple), list(map(len, pieces)))]
    return np.concatenate([fans[simple].reshape(-1, 3, 3), *pieces]), np.concatenate(owners).astype(int)


def _concave(corners: Real, normal: Real, where: str) -> Real:
    axes = np.roll(range(3), 2 - abs(normal).argmax())
    polygon = shapely.Polygon(corners[:, axes])
    if not polygon.is_valid:
        raise InputError(f"{where}: the face crosses itself. Mend it, or export the mesh as triangles.")
    cut = shapely.get_coordinates(shapely.constrained_delaunay_triangles(polygon), include_z=True)
    triangles = cut.reshape(-1, 4, 3)[:, :3, np.argsort(axes)]
    turned = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) @ normal < 0
    return np.where(turned[:, None, None], triangles[:, ::-1], triangles)
