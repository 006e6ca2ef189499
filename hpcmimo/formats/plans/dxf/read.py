"""The lines of a DXF file's model space, by layer, with blocks expanded and curves cut into chords."""

import codecs
import contextlib
import io
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.formats.plans.drawing import MAX_BYTES, Drawing, Label, Unit
from hpcmimo.formats.plans.lines import lines_of
from hpcmimo.formats.plans.scale import UNITS
from hpcmimo.formats.text import read_bytes, read_text

try:
    import ezdxf.recover
    from ezdxf.audit import AuditError
    from ezdxf.document import Drawing as Document
    from ezdxf.lldxf.tagger import binary_tags_loader
    from ezdxf.xclip import XClip

    from hpcmimo.formats.plans.dxf.entities import check_coordinates, polylines_of
except ImportError:
    raise InputError('Reading DXF needs ezdxf. Install it with: pip install "hpcmimo[dxf]"') from None

MAX_NESTING = 50
MAX_LINES = 5_000_000  # every copy of a block counts
_UNITS = {
    code: Unit(name, UNITS[name]) for code, name in {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 14: "dm"}.items()
}
_UNITS |= {3: Unit("mi", 1609.344), 7: Unit("km", 1e3), 10: Unit("yd", 0.9144), 21: Unit("US survey ft", 1200 / 3937)}
_NOTES = {"TEXT", "MTEXT", "ATTDEF", "ATTRIB", "DIMENSION", "ARC_DIMENSION", "LEADER", "MULTILEADER", "MLEADER"}
_NOTES |= {"POINT", "XLINE", "RAY", "VIEWPORT", "WIPEOUT", "TOLERANCE", "ACAD_TABLE"}


def read_dxf(path: Path) -> Drawing:
    """Read a text or binary DXF file of any version."""
    log = logging.getLogger("ezdxf")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            return _DxfReader(_load(path)).drawing()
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


class _DxfReader:
    """Flattens each block once, so that the work is bounded by the size of the result."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.blocks: dict[str, dict[str, Real]] = {}
        self.names = {layer.dxf.name.casefold(): layer.dxf.name for layer in document.layers}
        self.frozen = {_decoded(x.dxf.name) for x in document.layers if x.is_frozen()}
        self.hidden = self.frozen | {_decoded(x.dxf.name) for x in document.layers if x.is_off()}
        self.unread: Counter[str] = Counter()
        self.count = 0

    def drawing(self) -> Drawing:
        space = self.document.modelspace()
        layers = {}
        for name, lines in sorted(self.flatten(space, ()).items()):
            check_coordinates(lines, name)
            lines = lines[(lines[:, 0, :2] != lines[:, 1, :2]).any(axis=1), :, :2]
            if len(lines):
                layers[name] = lines
        if not layers:
            found = f", only {', '.join(self.unread)}" if self.unread else ""
            on_paper = any(
                x.is_any_paperspace and x.query("LINE LWPOLYLINE POLYLINE INSERT") for x in self.document.layouts
            )
            remedy = "Paper space is not read: move the plan to model space" if on_paper and not found else ""
            raise InputError(f"the model space holds no lines{found}. {remedy or 'Export the floor as a 2D plan'}.")
        texts: Any = space.query("TEXT MTEXT")
        labels = tuple(_label(x, self.layer(x)) for x in texts if x.dxf.hasattr("insert"))
        unit = _UNITS.get(int(self.document.header.get("$INSUNITS", 0)))
        return Drawing(layers, unit, frozenset(self.hidden), labels, dict(self.unread))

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
                    found[self.inserted_layer(name, layer, nested=bool(within))].append(lines)
                continue
            shapes = polylines_of(entity, layer)
            if shapes is None:
                self.unread[{"POLYLINE": "mesh", "SPLINE": "faulty SPLINE"}.get(kind, kind)] += 1
            for points in shapes or ():
                self.spend(len(points) - 1)
                found[layer].append(np.stack([points[:-1], points[1:]], axis=1))
        return {name: np.concatenate(parts) for name, parts in found.items()}

    def inserted_layer(self, own: str, insertion: str, nested: bool) -> str:
        """Layer 0 in a block means "as inserted". Freezing an insertion's layer hides the block's other layers too."""
        if own == "0":
            return insertion
        if insertion not in self.frozen or own in self.hidden or (nested and insertion == "0"):
            return own
        name = f"{own} (in {insertion})"
        self.hidden.add(name)
        return name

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
            yield layer, (_clipped(lines, insert) @ matrix[:3, :3] + shifts[:, None, None]).reshape(-1, 2, 3)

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


def _label(text: Any, layer: str) -> Label:
    # A centred text may begin outside its room.
    spot = text.ocs().to_wcs(text.get_placement()[1]) if text.dxftype() == "TEXT" else text.dxf.insert
    return Label(layer, _decoded(text.plain_text()), spot.x, spot.y)


def _clipped(lines: Real, insert: Any) -> Real:
    """What an insertion's clipping boundary leaves of its block's (n, 2, 3) lines."""
    clip = XClip(insert)
    if not clip.is_clipping_enabled:
        return lines
    boundary = clip.get_block_clipping_path()
    window = shapely.make_valid(shapely.Polygon([(x, y) for x, y in boundary.inner_polygon()]))
    cut = shapely.difference if boundary.is_inverted_clip else shapely.intersection
    return np.pad(lines_of(cut(shapely.linestrings(lines[..., :2]), window)), [(0, 0), (0, 0), (0, 1)])
