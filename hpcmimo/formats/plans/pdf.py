"""The pages of a PDF file as a drawing, in points. A page that is a scan gives its picture."""

import ctypes
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.formats.plans.drawing import MAX_BYTES, Drawing, Label, Picture, Unit
from hpcmimo.formats.plans.lines import lengths, lines_of
from hpcmimo.formats.plans.pictures.read import WORKING_PIXELS
from hpcmimo.formats.plans.scale import POINT
from hpcmimo.formats.text import read_bytes

try:
    import pypdfium2 as pdfium
    import pypdfium2.raw as raw
except ImportError:
    raise InputError('Reading PDF needs pypdfium2. Install it with: pip install "hpcmimo[pdf]"') from None

MAX_SEGMENTS = 1_000_000
_WIDE_PEN = 2.5  # points; a line this wide is a wall with two faces
_ROOM_FILL = 0.01  # of the page's length: a light, compact area that is wider on average is a room's colour
_SHARES = np.linspace(0, 1, 9)[1:, None]
_BEZIER = np.hstack([(1 - _SHARES) ** 3, 3 * _SHARES * (1 - _SHARES) ** 2, 3 * _SHARES**2 * (1 - _SHARES), _SHARES**3])


def read_pdf(path: Path, pages: Sequence[int] = (1,)) -> tuple[Drawing, int]:
    """The pages, counted from 1, side by side on one sheet; and how many pages the file has.

    The layers are the file's own where it has them. Otherwise each pen, by its width and colour, is a layer.
    """
    try:
        with pdfium.PdfDocument(read_bytes(path, MAX_BYTES)) as document:
            if max(pages) > len(document):
                raise InputError(f"{path}: there is no page {max(pages)}. The last is page {len(document)}.")
            sheet = _PdfPage(path)
            for number in pages:
                sheet.add(document[number - 1])
            return sheet.drawing(), len(document)
    except pdfium.PdfiumError as error:
        locked = "password" in str(error).lower()
        cause = "needs a password. Save it without one" if locked else "is a damaged PDF file. Export it again"
        raise InputError(f"{path}: {cause}.") from None


class _PdfPage:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[str, list[Real]] = defaultdict(list)
        self.pictures: list[Picture] = []
        self.labels: list[Label] = []
        self.left = 0.0  # of the next page
        self.segments = 0

    def drawing(self) -> Drawing:
        layers = {name: np.concatenate(parts) for name, parts in sorted(self.lines.items())}
        layers = {name: x[lengths(x) > 0] for name, x in layers.items() if (lengths(x) > 0).any()}
        if layers and self.pictures:
            raise InputError(f"{self.path}: some of the pages are scans and some are lines. Import them one by one.")
        if not layers and not self.pictures:
            raise InputError(f"{self.path}: the page holds no lines and no picture. Choose another with --page.")
        text = " ".join(label.text for label in self.labels)
        ratios = {int(x) for x in re.findall(r"(?<![\d.:])1 ?: ?(20|25|[1-9]\d?[05]0|50|75|125)(?![\d:])", text)}
        unit = next((Unit(f"a scale of 1:{x}", x * POINT) for x in ratios), None) if len(ratios) == 1 else None
        return Drawing(layers, unit, labels=tuple(self.labels), pictures=tuple(self.pictures))

    def add(self, page: Any) -> None:
        """Put a page, as a viewer shows it, to the right of the others."""
        (x0, y0, x1, y1), (width, height) = page.get_bbox(), page.get_size()
        turn = pdfium.PdfMatrix().translate(-(x0 + x1) / 2, -(y0 + y1) / 2).rotate(page.get_rotation())
        placed = turn.translate(self.left + width / 2, height / 2)
        box = np.array([[self.left, 0], [self.left + width, height]])
        self.left += 1.5 * width
        self._read_texts(page, placed)
        lines: dict[str, list[shapely.Geometry]] = defaultdict(list)
        areas: dict[str, list[shapely.Geometry]] = defaultdict(list)
        scanned = 0.0
        for item, matrix, layer, window in self._items(page, None, placed, "", shapely.box(*box.ravel())):
            if item.type == raw.FPDF_PAGEOBJ_IMAGE:
                scanned += abs(matrix.a * matrix.d - matrix.b * matrix.c) / (width * height)
                continue
            for name, shape in self._painted(item, matrix, layer, max(width, height)):
                shape = shape if window.covers(shape) else shape & window
                (areas if shape.area else lines)[name].append(shape)
        for name, shapes in areas.items():  # CAD programs cut a filled wall into triangles
            body = shapely.union_all(shapely.buffer(shapes, 0.02, join_style="mitre")).buffer(-0.02, join_style="mitre")
            lines[name].append(body.boundary)
        found = {name: lines_of(shapes) for name, shapes in lines.items()}
        if scanned > 0.1 and sum(map(len, found.values())) < 200 * scanned:
            zoom = min(WORKING_PIXELS / max(width, height), 300 / 72)
            pixels = page.render(scale=zoom, grayscale=True).to_numpy()
            self.pictures.append(Picture(pixels.reshape(pixels.shape[:2]).copy(), box))
            return
        for name, own in found.items():
            self.lines[name].append(own)

    def _read_texts(self, page: Any, placed: Any) -> None:
        texts = page.get_textpage()
        for number in range(min(texts.count_rects(), 5000)):
            x0, y0, x1, y1 = texts.get_rect(number)
            text = texts.get_text_bounded(x0, y0, x1, y1)
            self.labels.append(Label("text", text, *placed.on_point((x0 + x1) / 2, (y0 + y1) / 2)))

    def _items(self, page: Any, form: Any, outer: Any, layer: str, window: Any) -> Iterator[tuple[Any, Any, str, Any]]:
        """Each path and image, with its matrix, its layer in the file, and the area that it is clipped to."""
        clips: dict[bytes, shapely.Geometry] = {}
        for item in page.get_objects(max_depth=1, form=form):
            if item.type not in (raw.FPDF_PAGEOBJ_PATH, raw.FPDF_PAGEOBJ_IMAGE, raw.FPDF_PAGEOBJ_FORM):
                continue
            matrix, own, shown = item.get_matrix().multiply(outer), _layer(item) or layer, window
            clip = raw.FPDFPageObj_GetClipPath(item)
            for number in range(raw.FPDFClipPath_CountPaths(clip) if clip else 0):
                count = raw.FPDFClipPath_CountPathSegments(clip, number)
                rings = self._points((raw.FPDFClipPath_GetPathSegment(clip, number, i) for i in range(count)), outer)
                key = b"".join(ring.tobytes() for ring in rings)
                if key not in clips:
                    clips[key] = _area(rings).buffer(0.1, join_style="mitre") & window
                shown = clips[key] if shown is window else shown & clips[key]
            if item.type == raw.FPDF_PAGEOBJ_FORM:
                self._spend()
                yield from self._items(page, item, matrix, own, shown)
            else:
                yield item, matrix, own, shown

    def _painted(self, item: Any, matrix: Any, layer: str, page_length: float) -> Iterator[tuple[str, Any]]:
        """The area that a path fills and the lines that it strokes, each with the name of its layer."""
        fill, stroke, width = ctypes.c_int(), ctypes.c_int(), ctypes.c_float()
        raw.FPDFPath_GetDrawMode(item, fill, stroke)
        segments = (raw.FPDFPath_GetPathSegment(item, i) for i in range(raw.FPDFPath_CountSegments(item)))
        rings = self._points(segments, matrix)
        if fill.value and (colour := _colour(raw.FPDFPageObj_GetFillColor, item)):
            area = _area(rings, winding=fill.value == raw.FPDF_FILLMODE_WINDING)
            if area.area:
                wide = (
                    2 * area.area / area.length > _ROOM_FILL * page_length and area.area > 0.6 * area.convex_hull.area
                )
                wide &= max(colour[1::2]) > "7"  # no room is dark
                yield layer or f"{'areas' if wide else 'fills'} {colour}", area
        if stroke.value and rings and (colour := _colour(raw.FPDFPageObj_GetStrokeColor, item)):
            raw.FPDFPageObj_GetStrokeWidth(item, width)
            pen = width.value * abs(matrix.a * matrix.d - matrix.b * matrix.c) ** 0.5
            name = layer or f"{'dashes' if raw.FPDFPageObj_GetDashCount(item) > 0 else 'pen'} {pen:.2g} pt {colour}"
            line = shapely.MultiLineString(rings)
            cap = "flat" if raw.FPDFPageObj_GetLineCap(item) == raw.FPDF_LINECAP_BUTT else "square"
            yield name, line.buffer(pen / 2, cap_style=cap, join_style="mitre") if pen >= _WIDE_PEN else line

    def _points(self, segments: Iterator[Any], matrix: Any) -> list[Real]:
        """The (n, 2) points of each part of a path, on the sheet."""
        parts: list[list[Any]] = []
        controls, x, y = [], ctypes.c_float(), ctypes.c_float()
        for segment in segments:
            self._spend()
            raw.FPDFPathSegment_GetPoint(segment, x, y)
            point, kind = matrix.on_point(x.value, y.value), raw.FPDFPathSegment_GetType(segment)
            if kind == raw.FPDF_SEGMENT_MOVETO or not parts:
                parts.append([point])
            elif kind == raw.FPDF_SEGMENT_LINETO:
                parts[-1].append(point)
            else:
                controls.append(point)
                if len(controls) == 3:
                    parts[-1] += (_BEZIER @ [parts[-1][-1], *controls]).tolist()
                    controls = []
            if raw.FPDFPathSegment_GetClose(segment):
                parts[-1].append(parts[-1][0])
        return [points for points in (np.round(x, 3) for x in parts if len(x) > 1) if np.isfinite(points).all()]

    def _spend(self) -> None:
        self.segments += 1
        if self.segments > MAX_SEGMENTS:
            raise InputError(f"{self.path}: more than {MAX_SEGMENTS:,} lines. Export only the walls of one floor.")


def _area(rings: list[Real], winding: bool = False) -> shapely.Geometry:
    """What closed paths enclose, by the even-odd rule or by the nonzero winding rule."""
    polygons = [shapely.Polygon(ring) for ring in rings if len(ring) > 2]
    valid = shapely.make_valid(np.array(polygons, object), method="structure", keep_collapsed=False)
    if len(valid) < 2:
        return shapely.union_all(valid)
    cells = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(shapely.boundary(valid)))))
    cell, ring = shapely.STRtree(valid).query(shapely.point_on_surface(cells), predicate="within")
    turns = np.bincount(cell, np.where(shapely.is_ccw(shapely.get_exterior_ring(polygons)), 1, -1)[ring], len(cells))
    return shapely.union_all(cells[turns != 0 if winding else turns % 2 == 1])


def _colour(getter: Any, item: Any) -> str:
    """As #rrggbb; nothing for white or clear, which only hide what lies under them."""
    *rgb, opacity = parts = [ctypes.c_uint() for _ in range(4)]
    if not getter(item, *parts):
        return "pattern"
    shown = opacity.value > 0 and min(x.value for x in rgb) < 250
    return "#" + bytes(x.value for x in rgb).hex() if shown else ""


def _layer(item: Any) -> str:
    """The name of an item's optional content group."""
    for number in range(raw.FPDFPageObj_CountMarks(item)):
        mark, size, text = raw.FPDFPageObj_GetMark(item, number), ctypes.c_ulong(), (ctypes.c_ushort * 256)()
        if raw.FPDFPageObjMark_GetParamStringValue(mark, b"Name", text, 512, size) and 2 < size.value <= 512:
            return bytes(text)[: size.value - 2].decode("utf-16-le", errors="replace")
    return ""
