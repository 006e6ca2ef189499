"""The lines of a DXF file's model space, by layer, with blocks expanded and curves cut into chords."""

import codecs
import contextlib
import io
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.formats.dxf.strokes import lines_of
from hpcmimo.formats.text import read_bytes, read_text

try:
    import ezdxf.path
    import ezdxf.recover
    from ezdxf.audit import AuditError
    from ezdxf.document import Drawing as Document
    from ezdxf.lldxf.tagger import binary_tags_loader
except ImportError:
    raise InputError('Reading DXF needs ezdxf. Install it with: pip install "hpcmimo[dxf]"') from None

MAX_BYTES = 2**28
MAX_NESTING = 50
MAX_LINES = 5_000_000  # every copy of a block counts
_MAX_COORDINATE = 1e12
_CURVES = {"ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE", "SOLID", "TRACE", "3DFACE"}
_NOTES = {"TEXT", "MTEXT", "ATTDEF", "ATTRIB", "DIMENSION", "ARC_DIMENSION", "LEADER", "MULTILEADER", "MLEADER"}
_NOTES |= {"POINT", "XLINE", "RAY", "VIEWPORT", "WIPEOUT", "TOLERANCE", "ACAD_TABLE"}


class Label(NamedTuple):
    layer: str
    text: str
    x: float
    y: float


@dataclass(frozen=True)
class Drawing:
    """A plan in the file's own unit."""

    layers: dict[str, Real]  # (n, 2, 2) straight lines
    unit_code: int = 0  # $INSUNITS
    hidden: frozenset[str] = frozenset()  # layers that are off or frozen
    labels: tuple[Label, ...] = ()
    unread: dict[str, int] = field(default_factory=dict)  # things that may be walls but give no lines, by kind

    def cropped(self, x0: float, y0: float, x1: float, y1: float) -> "Drawing":
        """What lies in a rectangle."""
        window = shapely.box(x0, y0, x1, y1)
        cut = {name: lines_of(shapely.intersection(shapely.linestrings(x), window)) for name, x in self.layers.items()}
        return replace(self, layers={name: lines for name, lines in cut.items() if len(lines)})


def read_drawing(path: Path) -> Drawing:
    """Read a text or binary DXF file of any version."""
    log = logging.getLogger("ezdxf")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            return _Reader(_load(path)).drawing()
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except Exception as error:  # ezdxf answers a damaged file with errors of every type
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path}: not a DXF file, or a damaged one ({reason}). Export it again as DXF.") from error
    finally:
        log.setLevel(level)


def _load(path: Path) -> Document:
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"AC10"):
        raise InputError("this is a DWG file. Save it as DXF in the CAD program.")
    if b"\0" in content[:4]:
        content = read_text(path, MAX_BYTES).encode()
    binary = content.startswith(b"AutoCAD Binary DXF")
    document = Document.load(binary_tags_loader(content)) if binary else _load_text(content)
    if b"$INSUNITS" not in content:
        document.header["$INSUNITS"] = 0  # ezdxf's default is metres
    return document


def _load_text(content: bytes) -> Document:
    """As lenient as ezdxf.recover.read, which however guesses at numbers and deletes faulty entities without a word."""
    if b"EOF" not in content[-4096:].upper():
        raise InputError("not a DXF file, or one that is cut short. Export it again as DXF.")
    repairs: list[tuple[int, str]] = []
    stream = io.BytesIO(content.removeprefix(codecs.BOM_UTF8).lstrip())
    document = Document.from_tags(ezdxf.recover.safe_tag_loader(stream, messages=repairs))
    for code, message in repairs:
        if code == AuditError.INVALID_FLOATING_POINT_VALUE:
            raise ValueError(message.removeprefix("recovered ").rpartition(" as ")[0])
    return document


class _Reader:
    """Flattens each block once, so that the work is bounded by the size of the result."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.blocks: dict[str, dict[str, Real]] = {}
        self.names = {layer.dxf.name.casefold(): layer.dxf.name for layer in document.layers}
        self.unread: Counter[str] = Counter()
        self.count = 0

    def drawing(self) -> Drawing:
        space = self.document.modelspace()
        layers = {}
        for name, lines in sorted(self.flatten(space, ()).items()):
            _check_coordinates(lines, name)
            lines = lines[(lines[:, 0, :2] != lines[:, 1, :2]).any(axis=1), :, :2]
            if len(lines):
                layers[name] = lines
        if not layers:
            found = f", only {', '.join(self.unread)}" if self.unread else ""
            raise InputError(f"the model space holds no lines{found}. Export the floor as a 2D plan.")
        hidden = frozenset(_decoded(x.dxf.name) for x in self.document.layers if x.is_off() or x.is_frozen())
        texts: Any = space.query("TEXT MTEXT")
        labels = (
            Label(self.layer(x), _decoded(x.plain_text()), *x.dxf.insert.vec2) for x in texts if x.dxf.get("insert")
        )
        return Drawing(layers, int(self.document.header.get("$INSUNITS", 0)), hidden, tuple(labels), dict(self.unread))

    def layer(self, entity: Any) -> str:
        name = entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        return _decoded(self.names.setdefault(name.casefold(), name))

    def flatten(self, entities: Any, within: tuple[str, ...]) -> dict[str, Real]:
        """(n, 2, 3) lines by layer. `within` names the blocks being expanded."""
        found = defaultdict(list)
        for entity in entities:
            kind = entity.dxftype()
            if kind in _NOTES or (entity.dxf.is_supported("invisible") and entity.dxf.invisible):
                continue
            layer = self.layer(entity)
            if kind == "INSERT":
                for name, lines in self.copies(entity, within):
                    found[layer if name == "0" else name].append(lines)  # layer 0 in a block means "as inserted"
                continue
            for points in self.polylines(entity, layer):
                self.spend(len(points) - 1)
                found[layer].append(np.stack([points[:-1], points[1:]], axis=1))
        return {name: np.concatenate(parts) for name, parts in found.items()}

    def copies(self, insert: Any, within: tuple[str, ...]) -> Iterator[tuple[str, Real]]:
        name, block = insert.dxf.name, insert.block()
        if block is None or (block.block.is_xref and not len(block)):
            self.unread[f"reference to the missing block or file {name!r}"] += 1
            return
        if block.name in within:
            raise InputError(f"the block {name!r} contains itself. Repair the drawing with the CAD program's AUDIT.")
        if len(within) >= MAX_NESTING:
            raise InputError(f"blocks are nested more than {MAX_NESTING} deep at {name!r}. Explode some of them.")
        if block.name not in self.blocks:
            self.blocks[block.name] = self.flatten(block, (*within, block.name))
        dxf = insert.dxf
        columns = max(1, dxf.column_count) if dxf.column_spacing else 1
        rows = max(1, dxf.row_count) if dxf.row_spacing else 1
        self.spend(columns * rows * max(1, sum(map(len, self.blocks[block.name].values()))), name)
        matrix = np.array(list(insert.matrix44().rows()))
        # The rows and columns of an array turn with the block, but are not scaled with it.
        steps = ezdxf.math.Vec3(dxf.column_spacing, 0), ezdxf.math.Vec3(0, dxf.row_spacing)
        axes = np.array([insert.ocs().to_wcs(step.rotate_deg(dxf.rotation)).xyz for step in steps])
        shifts = np.indices((columns, rows)).reshape(2, -1).T @ axes + matrix[3, :3]
        for layer, lines in self.blocks[block.name].items():
            yield layer, (lines @ matrix[:3, :3] + shifts[:, None, None]).reshape(-1, 2, 3)

    def polylines(self, entity: Any, layer: str) -> Iterator[Real]:
        kind = entity.dxftype()
        if kind == "LINE":
            yield np.array([entity.dxf.start.xyz, entity.dxf.end.xyz])
        elif kind == "MLINE":
            for part in entity.virtual_entities():
                yield from self.polylines(part, layer)
        elif kind in ("HATCH", "MPOLYGON"):
            for outline in ezdxf.path.from_hatch(entity):
                yield from _chords(outline, layer)
        elif kind in _CURVES and not (kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)):
            width = _width(entity)
            for points in _chords(ezdxf.path.make_path(entity), layer):
                yield from _outline(points, width) if width > 0 else [points]
        else:
            self.unread["mesh" if kind == "POLYLINE" else kind] += 1

    def spend(self, lines: int, block: str | None = None) -> None:
        self.count += lines
        if self.count > MAX_LINES:
            cause = f" with the copies of the block {block!r}" if block else ""
            raise InputError(f"more than {MAX_LINES:,} lines{cause}. Export only the walls of one floor.")


def _decoded(text: str) -> str:
    """Old versions write some letters as \\U+XXXX, and some programs write UTF-8 whatever the version prescribes."""
    with contextlib.suppress(UnicodeError):
        text = text.encode("cp1252", "surrogateescape").decode()
    return ezdxf.decode_dxf_unicode(text).encode(errors="replace").decode()


def _check_coordinates(points: Real, layer: str) -> None:
    if not (abs(points) < _MAX_COORDINATE).all():
        raise InputError(f"the layer {layer!r} has a coordinate that is no number or over {_MAX_COORDINATE:g}.")


def _chords(curve: ezdxf.path.Path, layer: str) -> Iterator[Real]:
    """(n, 3) points. The unit is not known yet, so the error is bounded relative to the curve's size."""
    for part in curve.sub_paths():
        if len(part):
            points = np.array([point.xyz for point in part.control_vertices()])
            _check_coordinates(points, layer)
            if part.has_curves:
                error = max(1e-4 * np.ptp(points, axis=0).max(), 1e-12 * abs(points).max(), 1e-12)
                points = np.array([point.xyz for point in part.flattening(error, segments=4)])
            yield points


def _width(entity: Any) -> float:
    """The pen width of a polyline, which some programs use for a wall's thickness."""
    if entity.dxftype() == "LWPOLYLINE" and entity.has_width:
        return float(entity.dxf.const_width or np.median(entity.get_points("se")[: max(1, len(entity) - 1)]))
    if entity.dxftype() == "POLYLINE" and entity.has_width and len(entity):
        return float(entity.dxf.default_start_width or entity[0].dxf.start_width)
    return 0.0


def _outline(points: Real, width: float) -> list[Real]:
    body = shapely.LineString(points[:, :2]).buffer(width / 2, cap_style="flat", join_style="mitre")
    rings = shapely.get_rings(shapely.get_parts(body))
    return [shapely.get_coordinates(shapely.force_3d(ring, points[0, 2]), include_z=True) for ring in rings]
