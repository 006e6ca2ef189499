"""All conducting sheets of a structure as one mesh, with the wires that stand on it and the gaps that cut it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpcmimo.antennas.geometry import Gap, Structure
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError, ModelWarning
from hpcmimo.mom.mesh.bands import FeedBand
from hpcmimo.mom.mesh.cuts import cut_voltage
from hpcmimo.mom.mesh.faces import faces_above_ground, faces_of
from hpcmimo.mom.mesh.grading import refuse_huge
from hpcmimo.mom.mesh.plates import mesh_plates
from hpcmimo.mom.mesh.skeleton import Skeleton
from hpcmimo.mom.mesh.triangles import Mesh, barycentric, mended, welded
from hpcmimo.mom.space import bounding_balls, dot, norm, point_along, spell, touching_balls, unit


@dataclass(frozen=True, eq=False)
class Sheets:
    """The triangles of a model."""

    mesh: Mesh
    skeleton: Skeleton  # the wires, with the points that touch a sheet moved onto it
    contacts: Index  # (n, 2) a node of the wires, and the vertex that it stands on
    voltages: dict[str, Real]  # each gap's, on the (t, 3) shape functions

    @property
    def attached(self) -> Index:
        return self.contacts[:, 0]


def mesh_sheets(
    structure: Structure, skeleton: Skeleton, gaps: Mapping[str, Gap], wavelength: float, refinement: float
) -> Sheets:
    """Mesh the plates and blocks, mend the given meshes, and cut the `gaps`, which are on no wire."""
    refuse_huge(1.5 * sum(len(surface.triangles) for surface in structure.surfaces))
    parts = {f"surfaces[{i}]": mended(surface, f"surfaces[{i}]") for i, surface in enumerate(structure.surfaces)}
    if structure.ground and structure.surfaces:
        raise InputError("a ground plane can carry wires, plates and metal blocks, but no mesh")
    bands: dict[str, FeedBand] = {}
    if faces := faces_above_ground(faces_of(structure)) if structure.ground else faces_of(structure):
        parts["a plate"], bands = mesh_plates(faces, skeleton, gaps, wavelength, refinement, structure.ground)
    mesh = _united(parts, check=bool(structure.surfaces))
    for name, gap in gaps.items():
        if name in bands:
            continue
        if not structure.surfaces and gap.edges is None:
            raise InputError(
                f"{name} at {spell(gap.position)} is on no conductor. "
                "Put it on a wire or a plate, with any direction along that conductor"
            )
        if gap.width is not None and gap.edges is None:
            if gap.direction is None:
                raise InputError(f"{name} has a width on a mesh, and so needs the direction of its current")
            bands[name] = FeedBand(name, gap.position, unit(gap.direction), gap.width, 1e-2 * gap.width)
    for band in bands.values():
        mesh = band.cut_into(mesh)
    mesh, skeleton, contacts = _attach(mesh, skeleton)
    voltages = {
        name: bands[name].voltage(mesh) if name in bands else cut_voltage(mesh, name, gaps[name]) for name in gaps
    }
    return Sheets(mesh, skeleton, contacts, voltages)


def _united(parts: Mapping[str, Mesh], check: bool) -> Mesh:
    """Meshes join at common vertices. A rim that touches a triangle anywhere else would be an unseen crack."""
    for name, mesh in parts.items() if check else ():
        centres, sizes = bounding_balls(mesh.corners)
        own, under, _ = mesh.nearest(centres, 1e-6 * sizes)
        flat = abs(dot(mesh.normals[own], mesh.normals[under])) > 1 - 1e-6
        for triangle in own[(own != under) & flat][:1]:
            warnings.warn(
                f"{name} has triangles that lie on each other at {spell(centres[triangle])}, so the currents there are "
                "doubtful. Unite the overlapping parts before meshing them",
                ModelWarning,
                2,
            )
        rim = mesh.valence == 1
        points, slack = mesh.points[mesh.edges[rim].ravel()], np.repeat(1e-4 * mesh.lengths[rim], 2)
        for other_name, other in parts.items():
            point, triangle, _ = other.nearest(points, slack)
            loose = point[norm(other.corners[triangle] - points[point, None]).min(axis=1) > slack[point]]
            if len(loose):
                crack = f"{name} touches {'itself' if other is mesh else other_name} at {spell(points[loose[0]])}"
                crack += " without a common vertex, so no current passes there. Mesh the parts as one surface"
                if other is not mesh:
                    raise InputError(crack)
                warnings.warn(crack, ModelWarning, 2)
    if len(parts) == 1:
        return next(iter(parts.values()))
    corners = np.vstack([np.zeros((0, 3, 3)), *(mesh.corners for mesh in parts.values())]).reshape(-1, 3)
    return welded(corners, np.arange(len(corners)).reshape(-1, 3))


def _attach(mesh: Mesh, skeleton: Skeleton) -> tuple[Mesh, Skeleton, Index]:
    if not (len(mesh.triangles) and len(skeleton.pieces)):
        return mesh, skeleton, np.zeros((0, 2), int)
    nodes, slack = skeleton.nodes.copy(), skeleton.touching_distance
    radius, contacts = skeleton.least_at_nodes(skeleton.radius), []
    for node in np.unique(mesh.nearest(nodes, slack)[0]):
        _, triangles, spots = mesh.nearest(nodes[[node]], slack[[node]])
        best = norm(spots - nodes[node]).argmin()
        mesh, vertex = mesh.with_vertex(triangles[best], spots[best], slack[node] / 2)
        mesh = mesh.refined_round(vertex, 3 * radius[node])
        nodes[node] = mesh.points[vertex]
        contacts.append((node, vertex))
    skeleton = replace(skeleton, nodes=nodes)
    _refuse_piercing(mesh, skeleton)
    return mesh, skeleton, np.array(contacts, int).reshape(-1, 2)


def _refuse_piercing(mesh: Mesh, skeleton: Skeleton) -> None:
    ends, lengths = skeleton.ends, norm(skeleton.spans)
    for along in (0.1, 0.3, 0.5, 0.7, 0.9):
        points = point_along(ends, np.array(along))
        slack = np.minimum(skeleton.radius, 0.1 * min(along, 1 - along) * lengths)
        piece, triangle, _ = mesh.nearest(points, slack)
        for p in piece[abs(dot(mesh.normals[triangle], unit(skeleton.spans[piece]))) < 0.1][:1]:
            raise InputError(
                f"wires[{skeleton.wire[p]}] runs inside a sheet near {spell(points[p])}. "
                "End it where it meets the sheet, or keep it more than its radius away"
            )
    piece, triangle = touching_balls(*bounding_balls(ends), *bounding_balls(mesh.corners))
    heights = dot(ends[piece] - mesh.corners[triangle, :1], mesh.normals[triangle, None])
    through = (heights[:, 0] * heights[:, 1] < 0) & (abs(heights).min(axis=1) > 1e-3 * skeleton.radius[piece])
    piece, triangle, heights = piece[through], triangle[through], heights[through]
    points = point_along(ends[piece], heights[:, 0] / (heights[:, 0] - heights[:, 1]))
    for row in np.flatnonzero((barycentric(mesh.corners[triangle], points) > -1e-9).all(axis=1))[:1]:
        raise InputError(
            f"wires[{skeleton.wire[piece[row]]}] passes through a sheet at {spell(points[row])}. "
            "To join them, give the wire that point; otherwise leave a hole for it"
        )
