"""An IFC file, and the shapes of its elements as footprints with a range of height, in m."""

import io
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import ifcopenshell
import ifcopenshell.geom
import ifcopenshell.util.placement
import ifcopenshell.util.unit
import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.formats.plans.drawing import MAX_BYTES
from hpcmimo.formats.plans.lines import cross
from hpcmimo.formats.text import decoded, read_bytes

MAX_ELEMENTS = 100_000


class Solid(NamedTuple):
    element: Any
    footprint: shapely.Geometry
    low: float
    high: float
    top: float  # the mean height of the faces that look up; below `high` where they slope


class IfcModel:
    def __init__(self, path: Path) -> None:
        self.file = _open(path)
        self.unit = float(ifcopenshell.util.unit.calculate_unit_scale(self.file))
        self.unread: Counter[str] = Counter()
        if len(self.of_type("IfcWall", "IfcSlab", "IfcColumn", "IfcOpeningElement", "IfcPlate")) > MAX_ELEMENTS:
            raise InputError(f"more than {MAX_ELEMENTS:,} walls, slabs, columns and openings. Export fewer storeys.")

    def of_type(self, *kinds: str) -> list[Any]:
        return [element for kind in kinds for element in self.file.by_type(kind)]

    def placement(self, element: Any) -> Real:
        """The (4, 4) matrix from an element's own coordinates, in the file's unit."""
        return ifcopenshell.util.placement.get_local_placement(element.ObjectPlacement)

    def solids(self, elements: list[Any], with_openings: bool = False) -> Iterator[Solid]:
        """The elements that have a shape. The others are counted as unread."""
        settings = ifcopenshell.geom.settings()
        settings.set("use-world-coords", True)
        settings.set("disable-opening-subtractions", not with_openings)
        for element in elements:
            triangles = np.concatenate([np.empty((0, 3, 3)), *_triangles(element, settings)])
            area = cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
            if not (area > 1e-8).any():
                self.unread[element.is_a()] += 1
                continue
            shadows = shapely.polygons(triangles[abs(area) > 1e-8, :, :2])
            footprint = shapely.union_all(shadows, grid_size=1e-5).buffer(1e-3, join_style="mitre")
            z, upward = triangles[..., 2], np.maximum(area, 0)
            footprint = footprint.buffer(-1e-3, join_style="mitre").simplify(1e-3)
            if footprint.area:
                yield Solid(element, footprint, z.min(), z.max(), z.mean(axis=1) @ upward / upward.sum())


def _triangles(element: Any, settings: Any) -> Iterator[Real]:
    """The (n, 3, 3) corners of an element's own body, or else of its parts."""
    try:
        shape: Any = ifcopenshell.geom.create_shape(settings, element) if element.Representation else None
    except RuntimeError:
        shape = None
    if shape is not None and len(shape.geometry.faces):
        yield np.reshape(shape.geometry.verts, (-1, 3))[np.reshape(shape.geometry.faces, (-1, 3))]
        return
    for relation in element.IsDecomposedBy:
        for part in relation.RelatedObjects:
            yield from _triangles(part, settings)


def _open(path: Path) -> Any:
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            name = next((x for x in archive.namelist() if x.lower().endswith(".ifc")), None)
            content = archive.open(name).read(MAX_BYTES + 1) if name else b""
        if not 0 < len(content) <= MAX_BYTES:
            raise InputError(f"the archive holds no .ifc file of up to {MAX_BYTES // 2**20} MiB.")
    text = decoded(content, path).strip()
    if "END-ISO-10303-21" not in text[-1000:]:
        raise InputError("the IFC file is cut short. Export it again.")
    # The standard wants escapes for all but ASCII, which not every program writes.
    return ifcopenshell.file.from_string(
        text.translate({ord(x): f"\\X4\\{ord(x):08X}\\X0\\" for x in set(text) if x > "~"})
    )
