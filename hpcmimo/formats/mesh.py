"""Triangle meshes from Gmsh files (versions 2 and 4, text and binary) and STL files, read by meshio."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from hpcmimo.antennas.geometry import Gap, Surface
from hpcmimo.constants import Index
from hpcmimo.errors import InputError
from hpcmimo.formats.text import read_bytes

_LARGEST_FILE = 2**28


def read_mesh(path: Path, unit: float = 1.0) -> tuple[Surface, dict[str, Gap]]:
    """A file's surface, and a gap along each of its physical curves. `unit` is the file's unit of length in metres.

    A curve goes by its name, or by its number if it has none. Quadrangles are halved, and curved cells made flat.
    """
    mesh = _parse(path)
    points = unit * np.asarray(mesh.points, float)
    triangles = [cells.data[:, :3] for cells in mesh.cells if cells.type.startswith(("triangle", "quad"))]
    triangles += [cells.data[:, [0, 2, 3]] for cells in mesh.cells if cells.type.startswith("quad")]
    if not sum(map(len, triangles)):
        raise InputError(
            f"{path}: has no triangles. Mesh the surface (gmsh -2); if the file has physical groups, "
            "put the surface in one, or Gmsh does not save it."
        )
    if not np.isfinite(points).all():
        raise InputError(f"{path}: a coordinate is not a finite number. Export the mesh again.")
    if any(cells.data.min(initial=0) < 0 or cells.data.max(initial=0) >= len(points) for cells in mesh.cells):
        raise InputError(f"{path}: a cell names a point that the file does not have. Export the mesh again.")
    gaps = {}
    for name, lines in _curves(mesh).items():
        edges = points[lines]
        gaps[name] = Gap(edges[len(edges) // 2].mean(axis=0), edges=edges)
    return Surface(points, np.vstack(triangles).astype(int)), gaps


def _parse(path: Path) -> Any:
    import meshio

    is_gmsh = read_bytes(path, _LARGEST_FILE).startswith((b"$MeshFormat", b"$Comments"))
    if not is_gmsh and path.suffix.lower() != ".stl":
        raise InputError(f"{path}: neither a Gmsh mesh of version 2 or 4, nor named .stl. Export it as one of these.")
    try:
        # meshio prints remarks on tags that do not matter here, and lets an integer overflow on text STL.
        with contextlib.redirect_stderr(io.StringIO()), np.errstate(over="ignore"):
            return meshio.gmsh.read(path) if is_gmsh else meshio.stl.read(str(path))
    except Exception as error:
        # A damaged file ends in whatever exception meshio's parsing happens to meet.
        kind = "Gmsh" if is_gmsh else "STL"
        remedy = "Export it again" + (", as version 2.2 or without Mesh.SaveAll." if is_gmsh else ".")
        raise InputError(f"{path}: cannot be read as {kind} ({type(error).__name__}: {error}). {remedy}") from error


def _curves(mesh: Any) -> dict[str, Index]:
    """The (n, 2) lines of each physical curve."""
    names = {int(tag): name for name, (tag, dimension) in mesh.field_data.items() if dimension == 1}
    curves: dict[str, list[Index]] = {}
    for block, (cells, tags) in enumerate(zip(mesh.cells, mesh.cell_data.get("gmsh:physical", []), strict=False)):
        if not cells.type.startswith("line"):
            continue
        members = {names.get(int(tag), str(tag)): np.flatnonzero(tags == tag) for tag in np.unique(tags) if tag}
        # In version 4 a curve may be in several groups. The tags give only the first, and the sets all.
        members |= {name: mesh.cell_sets[name][block] for name in names.values() if name in mesh.cell_sets}
        for name, rows in members.items():
            if rows is not None and len(rows):
                curves.setdefault(name, []).append(cells.data[rows, :2])
    return {name: np.vstack(lines) for name, lines in curves.items()}
