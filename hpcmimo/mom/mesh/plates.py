"""Automatic meshes of plates.

Cells shrink towards corners, gaps and wires. Along every free rim runs one row of thin cells, which takes the
charge's 1/√distance singularity. So a narrow strip is three cells wide, and they may be far longer than wide.
"""

from collections.abc import Mapping

import numpy as np
import shapely

from hpcmimo.antennas.geometry import Gap
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.mom.mesh.bands import FeedBand, band_on, face_under
from hpcmimo.mom.mesh.delaunay import triangulate
from hpcmimo.mom.mesh.drawing import Outlines, Role, draw
from hpcmimo.mom.mesh.faces import Face, close_pairs, seams_between, shadow
from hpcmimo.mom.mesh.grading import Grading, refuse_huge
from hpcmimo.mom.mesh.skeleton import Skeleton
from hpcmimo.mom.mesh.triangles import Mesh
from hpcmimo.mom.space import components, nearest_on_segment, norm, point_along, unit

# Along a narrow strip there are twice as many, as on a wire.
CELLS_PER_WAVELENGTH = 20
# The row along a rim has this share of the cell size there, or of the strip's width if that is less.
_ROW = 0.12
_GROWTH = 0.7


def mesh_plates(
    faces: list[Face], wires: Skeleton, gaps: Mapping[str, Gap], wavelength: float, refinement: float, ground: bool
) -> tuple[Mesh, dict[str, FeedBand]]:
    """One conforming mesh of all faces, and the bands of those gaps that lie on them."""
    cell = wavelength / CELLS_PER_WAVELENGTH
    refuse_huge(
        sum(3 * f.polygon.area * (refinement / cell) ** 2 + 4 * f.polygon.length * refinement / cell for f in faces)
    )
    lines = [(i, Role.OUTLINE, face.outline) for i, face in enumerate(faces)]
    for i, face in enumerate(faces if ground else ()):
        lines.append((i, Role.SEAM, face.outline[face.outline[..., 2].max(axis=1) <= face.tolerance]))
    links = []
    for i, j in close_pairs(faces, cell):
        lines.append((j, Role.SHADOW, shadow(faces[i], faces[j], cell)))
        if i < j and len(seams := seams_between(faces[i], faces[j])):
            lines += [(i, Role.SEAM, seams), (j, Role.SEAM, seams)]
            links.append((i, j))
    body = components(len(faces), np.array(links, int).reshape(-1, 2))
    extent = np.array([_diameter([f for f, b in zip(faces, body, strict=True) if b == n]) for n in np.unique(body)])[
        body
    ]
    # On an electrically small body, its own size sets the scale of the charge.
    largest = np.minimum(cell, extent / 8)

    bands, spots = {}, []
    for name, gap in gaps.items():
        if (under := face_under(faces, name, gap)) is not None:
            seams = np.vstack([np.zeros((0, 2, 3)), *(g for i, role, g in lines if i == under and role == Role.SEAM)])
            bands[name], outline = band_on(faces[under], seams, name, gap, extent[under] / 20)
            lines.append((under, Role.GAP, outline))
            length = norm(outline[:, 1] - outline[:, 0]).max()
            spots.append(_along(outline, max(0.6 * bands[name].width, length / 6, largest[under] / 30)))

    feet = [_feet(face, wires) for face in faces]
    drawing = draw(faces, lines, [points for points, _ in feet])
    caps = _largest_on_pieces(drawing, faces, largest)
    spots += [*feet, _corners(drawing, caps), _along(wires.ends, cell / 3)]
    grading = Grading(
        np.vstack([points for points, _ in spots]),
        np.concatenate([sizes for _, sizes in spots]) / refinement,
        _GROWTH / refinement,
    )
    points, chains = _divided(drawing, grading, caps / refinement)
    triangles = []
    for i, face in enumerate(faces):
        points, more = _mesh_face(face, points, drawing, chains, i, grading, largest[i] / refinement)
        triangles.append(more)
    return Mesh(points, np.vstack(triangles)), bands


def _diameter(faces: list[Face]) -> float:
    corners = np.vstack([face.outline[:, 0] for face in faces])
    return 2 * float(norm(corners - corners.mean(axis=0)).max())


def _along(lines: Real, size: float) -> tuple[Real, Real]:
    """Spots that ask for cells of `size` all along (n, 2, 3) lines."""
    counts = np.ceil(norm(lines[:, 1] - lines[:, 0]) / (1.9 * size)).astype(int)
    refuse_huge(counts.sum())
    rows = [point_along(line, np.linspace(0, 1, count + 1)) for line, count in zip(lines, counts, strict=True)]
    points = np.vstack([np.zeros((0, 3)), *rows])
    return points, np.full(len(points), size)


def _feet(face: Face, wires: Skeleton) -> tuple[Real, Real]:
    """Where wires stand on a face, and the cell size there. Those at the rim move onto it."""
    radius = wires.least_at_nodes(wires.radius)
    standing = np.isfinite(radius) & face.holds(wires.nodes, wires.touching_distance)
    points, radius = face.lift(face.flat(wires.nodes[standing])), radius[standing]
    for point, slack in zip(points, wires.touching_distance[standing], strict=True):
        along, distance = nearest_on_segment(point, face.outline)
        corners = norm(face.outline[:, 0] - point)
        if corners.min() <= slack:
            point[:] = face.outline[corners.argmin(), 0]
        elif distance.min() <= slack:
            point[:] = point_along(face.outline, along)[distance.argmin()]
    return points, np.maximum(3 * radius, face.polygon.length / 1000)


def _corners(drawing: Outlines, caps: Real) -> tuple[Real, Real]:
    """At each node of the drawing, cells are no larger than the way to the next line that does not pass through it."""
    nodes, ends = np.unique(drawing.pieces), drawing.ends
    sizes = []
    for node in nodes:
        own = (drawing.pieces == node).any(axis=1)
        rays = unit(drawing.nodes[drawing.pieces[own].sum(axis=1) - node] - drawing.nodes[node])
        smooth = len(rays) == 2 and rays[0] @ rays[1] < -0.9
        clearance = nearest_on_segment(drawing.nodes[node], ends[~own])[1].min(initial=np.inf)
        sizes.append(np.clip(clearance, caps[own].min() / 15, caps[own].max() * (1 if smooth else 0.5)))
    return drawing.nodes[nodes], np.array(sizes)


def _free_path(starts: Real, headings: Real, walls: Real, tolerance: float) -> Real:
    """How far rays in the plane get before they meet one of (n, 2, 2) walls."""
    start, heading, wall = (a[..., 0] + 1j * a[..., 1] for a in (starts, headings, walls))
    paths = np.empty(len(start))
    for rows in np.array_split(np.arange(len(start)), 1 + len(start) * len(wall) // 2**18):
        a, b = ((wall[:, end] - start[rows, None]) / heading[rows, None] for end in (0, 1))
        hit = (np.minimum(a.imag, b.imag) <= tolerance) & (np.maximum(a.imag, b.imag) >= -tolerance)
        hit &= abs(a.imag - b.imag) > tolerance
        path = (a.real * b.imag - b.real * a.imag) / np.where(hit, b.imag - a.imag, 1)
        paths[rows] = np.where(hit & (path > 4 * tolerance), path, np.inf).min(axis=1, initial=np.inf)
    return paths


def _largest_on_pieces(drawing: Outlines, faces: list[Face], largest: Real) -> Real:
    caps = np.full(len(drawing.pieces), np.inf)
    for face, pieces, size in zip(faces, drawing.pieces_of, largest, strict=True):
        ends, walls = face.flat(drawing.ends[pieces]), face.flat(face.outline)
        normals = unit(ends[:, 1] - ends[:, 0])[:, ::-1] * [-1, 1]
        width = np.minimum(*(_free_path(ends.mean(axis=1), s * normals, walls, face.tolerance) for s in (-1, 1)))
        caps[pieces] = np.minimum(caps[pieces], np.where(drawing.sharp[pieces], np.clip(width, size / 2, size), size))
    return caps


def _divided(drawing: Outlines, grading: Grading, caps: Real) -> tuple[Real, list[Index]]:
    """All points on the drawing, and for each piece those along it. A piece that leaves a rim crosses its row."""
    ends = drawing.ends
    lengths = norm(ends[:, 1] - ends[:, 0])[:, None]
    sizes = grading.at(ends.reshape(-1, 3), np.repeat(caps, 2)).reshape(-1, 2)
    crosses_row = np.isin(drawing.pieces, drawing.pieces[drawing.sharp]) & ~drawing.sharp[:, None]
    span = abs([0, 1] - crosses_row * _ROW * np.minimum(1, sizes / lengths))
    inner = grading.divide(point_along(ends[:, None], span), caps)
    points, chains, count = [drawing.nodes], [], len(drawing.nodes)
    for piece, (low, high), crosses, fractions in zip(drawing.pieces, span, crosses_row, inner, strict=True):
        fractions = np.r_[[low][: int(crosses[0])], low + (high - low) * fractions, [high][: int(crosses[1])]]
        points.append(point_along(drawing.nodes[piece], fractions))
        chains.append(np.r_[piece[0], count + np.arange(len(fractions)), piece[1]])
        count += len(fractions)
    return np.vstack(points), chains


def _mesh_face(
    face: Face, points: Real, drawing: Outlines, chains: list[Index], index: int, grading: Grading, largest: float
) -> tuple[Real, Index]:
    """The points with those inside the face added, and the face's triangles."""
    pieces, loose = drawing.pieces_of[index], drawing.loose_nodes_of[index]
    edges = np.vstack([np.c_[chains[p][:-1], chains[p][1:]] for p in pieces])
    sharp = np.repeat(drawing.sharp[pieces], [len(chains[p]) - 1 for p in pieces])
    fixed = np.union1d(edges, loose)
    edges, flat = np.searchsorted(fixed, edges), face.flat(points[fixed])
    walls = face.flat(drawing.ends[pieces])
    drawn = shapely.GeometryCollection([shapely.multilinestrings(walls), shapely.MultiPoint(face.flat(points[loose]))])

    rims = np.vstack([face.flat(face.outline), walls[drawing.sharp[pieces]]])
    row, row_edges = _row(face, flat, edges, sharp, rims, drawn, grading.at(points[fixed], largest))
    added = np.vstack([row, _interior(face, drawn, grading, largest)])
    flat = np.vstack([flat, added])
    mesh = Mesh(np.c_[flat, np.zeros(len(flat))], triangulate(flat, np.vstack([edges, row_edges + len(fixed)])))

    # The drawn edges part the triangles into regions, each of them wholly on the face or off it.
    free = ~np.isin(mesh.edges @ [len(flat), 1], np.sort(edges, axis=1) @ [len(flat), 1])
    region = components(len(mesh.triangles), mesh.neighbours(np.flatnonzero(free)))
    areas = norm(np.cross(mesh.corners[:, 1] - mesh.corners[:, 0], mesh.corners[:, 2] - mesh.corners[:, 0])) / 2
    inside = shapely.contains_xy(face.polygon, mesh.corners.mean(axis=1)[:, :2])
    keep = (np.bincount(region, areas * inside) > np.bincount(region, areas) / 2)[region]
    if abs(areas[keep].sum() - face.polygon.area) > 2 * face.tolerance * face.polygon.length:
        raise InputError(
            f"{face.name} cannot be meshed. Look for corners that nearly, but not quite, touch another edge"
        )
    rows = np.r_[fixed, len(points) + np.arange(len(added))]
    return np.vstack([points, face.lift(added)]), rows[mesh.triangles[keep]]


def _row(
    face: Face, points: Real, edges: Index, sharp: np.ndarray, rims: Real, drawn: shapely.Geometry, sizes: Real
) -> tuple[Real, Index]:
    """The points of the thin rows beside the sharp edges, and the edges that link them."""
    count = len(points)
    plain = (np.bincount(edges.ravel(), minlength=count) == 2) & (
        np.bincount(edges[sharp].ravel(), minlength=count) == 2
    )
    arrows = np.vstack([edges, edges[:, ::-1]])
    arrows = arrows[plain[arrows[:, 0]]]
    arrows = arrows[np.argsort(arrows[:, 0], kind="stable")]
    # Each point comes twice, once for each of its edges, and gets a partner in the angle to the left of that edge.
    node, ray = arrows[:, 0], unit(points[arrows[:, 1]] - points[arrows[:, 0]]) @ [1, 1j]
    other = np.arange(len(node)) ^ 1
    half = np.angle(ray[other] / ray) % (2 * np.pi) / 2
    bisector = (ray * np.exp(1j * half)).view(float).reshape(-1, 2)
    paths = _free_path(points[node], bisector, rims, face.tolerance)
    mitred = sizes[node] / np.maximum(np.sin(half), 0.3)
    # A narrow slot on the other side draws the charge closer to the rim.
    depth = _ROW * np.minimum(np.minimum(paths, mitred), np.maximum(paths[other], mitred / 4))
    row = points[node] + depth[:, None] * bisector
    clear = shapely.distance(drawn, shapely.points(row)) > 0.5 * depth * np.sin(half)
    clear &= shapely.contains_xy(face.polygon, row)
    # Where rims converge, the row of one may land on that of another.
    tree = shapely.STRtree(shapely.points(row))
    first, second = tree.query(tree.geometries, "dwithin", 0.1 * depth)
    clear[first[(second < first) & clear[second]]] = False

    place = dict(zip(map(tuple, arrows[clear].tolist()), range(len(row)), strict=False))
    onward = {(a, b): c for (a, b), c in zip(arrows.tolist(), arrows[other, 1].tolist(), strict=True)}
    links = [(i, place[b, onward[b, a]]) for (a, b), i in place.items() if (b, onward.get((b, a))) in place]
    return row[clear], np.array(links, int).reshape(-1, 2)


def _interior(face: Face, drawn: shapely.Geometry, grading: Grading, largest: float) -> Real:
    """The corners of a quadtree's cells that keep clear of all that is drawn."""
    low, high = np.reshape(face.polygon.bounds, (2, 2))
    counts = np.ceil((high - low) / largest - 1e-3).clip(1).astype(int)
    step, square = (high - low) / counts, np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    cells, scale, corners = np.argwhere(np.ones(counts)).astype(float), 1.0, []
    while len(cells):
        centres = low + (cells + scale / 2) * step
        near = shapely.dwithin(face.polygon, shapely.points(centres), scale * norm(step) / 2)
        cells, centres = cells[near], centres[near]
        corners.append((cells[:, None] + scale * square).reshape(-1, 2))
        coarse = scale * step.max() > 1.37 * grading.at(face.lift(centres), largest)
        scale /= 2
        cells = (cells[coarse, None] + scale * square).reshape(-1, 2)
    points = low + np.unique(np.vstack(corners), axis=0) * step
    points = points[shapely.contains_xy(face.polygon, points)]
    return points[shapely.distance(drawn, shapely.points(points)) > 0.53 * grading.at(face.lift(points), largest)]
