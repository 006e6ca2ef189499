"""A plan that is only a picture: its dark or double-lined walls, traced as outlines for the wall finder."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from scipy import ndimage

from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.formats.images import read_grey
from hpcmimo.formats.plans.building import DrawnStorey, Finish
from hpcmimo.formats.plans.drawing import Drawing, Picture
from hpcmimo.formats.plans.lines import extent, lengths
from hpcmimo.formats.plans.pictures.masks import (
    THICKEST_HOLLOW,
    channels,
    ink_of,
    opened,
    pen_width,
    single_lines,
    wall_shaped,
    without_text,
)
from hpcmimo.formats.plans.pictures.outlines import outlines
from hpcmimo.formats.plans.sheet import hull
from hpcmimo.formats.plans.walls.envelope import GAPS, find_envelope
from hpcmimo.formats.plans.walls.find import find_walls

WORKING_PIXELS = 3000  # along the longer side; a larger picture is reduced to this
DARK, DOUBLE, SINGLE = "dark walls", "double-lined walls", "single-lined walls"
_THINNEST = 0.06  # m


def read_picture(path: Path) -> Drawing:
    """A drawing without lines, whose unit is one pixel."""
    grey, size = read_grey(path, WORKING_PIXELS)
    return Drawing({}, pictures=(Picture(np.asarray(grey), np.array([[0, 0], size], float)),))


def traced(drawing: Drawing, scale_of: Callable[[Real], float]) -> Drawing:
    """The drawing with the outlines of its pictures' walls. `scale_of` gives the unit in m from such outlines."""
    found: dict[str, list[Real]] = {}
    for pixels, box in drawing.pictures:
        ink, pitch = ink_of(pixels), (box[1, 0] - box[0, 0]) / pixels.shape[1]
        rows, columns = np.nonzero(ink)
        if not len(rows):
            continue
        layers = {"": np.array([[[columns.min(), rows.min()], [columns.max(), rows.max()]]], float)}
        # What is thick enough for a wall depends on the scale, and the scale on how far the walls reach.
        metres = np.inf
        for _ in range(3):
            if layers:
                metres, before = pitch * scale_of(np.concatenate(list(layers.values())) * pitch), metres
                layers = layers if abs(before / metres - 1) < 0.05 else _walls(ink, metres)
        for name, lines in layers.items():
            found.setdefault(name, []).append(box[0] + lines * pitch)
    if not found:
        raise InputError("the picture shows no dark or double-lined walls. Check --width, or use a sharper picture.")
    return replace(drawing, layers={name: np.concatenate(parts) for name, parts in found.items()})


def confidence(storey: DrawnStorey) -> str:
    """How far a traced storey can be trusted, and why."""
    assert storey.picture
    pixel = np.ptp(storey.picture.box[:, 0]) / storey.picture.pixels.shape[1]
    length = {name: sum(x.length for x in storey.walls if x.layer == name) for name in (DARK, DOUBLE, SINGLE, GAPS)}
    around = sum(shapely.LinearRing(points).length for points in storey.outline)
    faults = {
        "the outer walls do not close": (not storey.closed, 2),
        f"gaps make up {length[GAPS] / (around or 1):.0%} of the outer walls": (length[GAPS] > 0.5 * around, 1),
        f"one pixel is {100 * pixel:.2g} cm, so thin walls may be missing": (pixel > 0.03, 1 + (pixel > 0.06)),
        "double lines may be furniture": (length[DOUBLE] > 0.25 * length[DARK], 1),
        "single lines may be anything": (length[SINGLE] > 0, 2),
    }
    level = ("high", "medium", "low")[min(2, sum(weight for applies, weight in faults.values() if applies))]
    reasons = [text for text, (applies, _) in faults.items() if applies]
    return f"{level}: " + ("; ".join(reasons) or f"dark walls enclose the floor, at {100 * pixel:.2g} cm a pixel")


def _walls(ink: np.ndarray, pixel: float) -> dict[str, Real]:
    """The outlines of the walls, in pixels that are `pixel` m wide."""
    ink = without_text(ink, pixel)
    pen = min(pen_width(ink), 0.1 / pixel)
    thinnest = max(3, round(_THINNEST / pixel), 2 * pen if pen * pixel < 0.7 * _THINNEST else 0)
    dark = wall_shaped(opened(ink, thinnest), pixel)
    # Lines of any weight are thinner than the walls that they draw.
    hollow = wall_shaped(opened(ink | channels(ink, pixel), thinnest), pixel)
    hollow &= ~ndimage.maximum_filter(opened(hollow, 1.5 * THICKEST_HOLLOW / pixel) & ~dark, 3)
    solid, everything = outlines(dark, pixel), outlines(hollow, pixel)
    # Where the two lines of a thin wall run together, they are dark too.
    merged = 2 * dark.sum() < 3.2 * pen * lengths(solid).sum() and hollow.sum() > 1.3 * dark.sum()
    if not len(solid) or (len(everything) and (merged or _is_minor(solid, everything, 0.3))):
        # The faces of a wall are the middles of its two lines.
        bodies = ndimage.grey_erosion(hollow, min(round(pen), thinnest - 2) + 1)
        layers, taken = {DOUBLE: outlines(bodies, pixel)}, hollow
    else:
        layers, taken = {DARK: solid, DOUBLE: _partitions(opened(hollow & ~dark, thinnest), dark, solid, pixel)}, dark
    found, lined = np.concatenate(list(layers.values())), single_lines(ink, pixel)
    if len(lines := outlines(lined, pixel)) and (not len(found) or _is_minor(found, lines, 0.12, area=0.15)):
        layers = {SINGLE: lines}
    elif len(found) and _is_undivided(found, pixel):
        inner = outlines(opened(lined & ~ndimage.maximum_filter(taken, 3), 3), pixel)
        layers[SINGLE] = inner[shapely.contains_xy(hull(found), inner[..., 0], inner[..., 1]).all(axis=1)]
    return {name: lines for name, lines in layers.items() if len(lines)}


def _is_minor(part: Real, whole: Real, length: float, area: float = 0.5) -> bool:
    """Whether some lines have less than these shares of the length, or of the extent, of others."""
    return extent(part).prod() < area * extent(whole).prod() or lengths(part).sum() < length * lengths(whole).sum()


def _is_undivided(lines: Real, pixel: float) -> bool:
    """Whether there are hardly any but outer walls."""
    inner = shapely.contains_xy(hull(lines).buffer(-1 / pixel), lines.mean(axis=1))
    return lengths(lines[inner]).sum() < 0.1 * lengths(lines).sum()


def _partitions(hollow: np.ndarray, dark: np.ndarray, solid: Real, pixel: float) -> Real:
    """The outlines of double lines that start at a dark wall, and are neither its windows nor furniture along it."""
    walls = find_walls({DARK: solid * pixel}, {DARK: Finish()})
    outline = find_envelope(walls).outline if walls else []
    indoors = shapely.union_all([shapely.Polygon(points / pixel).buffer(-0.4 / pixel) for points in outline])
    labels, _ = ndimage.label(hollow)
    beside, kept = ndimage.maximum_filter(dark, 7), np.zeros_like(dark)
    for number, where in enumerate(ndimage.find_objects(labels), 1):
        rows, columns = np.nonzero(labels[where] == number)
        rows, columns = rows + where[0].start, columns + where[1].start
        own = np.pad(labels[where] == number, 1)
        length = (own & ~ndimage.binary_erosion(own)).sum() / 2
        slender = max(own.shape) * pixel > 1.5 and len(rows) / length * pixel < 0.25
        if slender and 0 < beside[rows, columns].mean() < 0.1:
            kept[rows, columns] = shapely.contains_xy(indoors, columns, len(dark) - rows).mean() > 0.6
    return outlines(kept, pixel)
