"""hpcmimo import"""

import math
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from hpcmimo.cli.shared import Flag, print_table, warn
from hpcmimo.errors import InputError

if TYPE_CHECKING:
    from hpcmimo.constants import Real
    from hpcmimo.formats.dxf.layers import Finish
    from hpcmimo.formats.dxf.read import Drawing
    from hpcmimo.formats.dxf.walls import ImportedWall

Repeated = Annotated[list[str] | None, Parameter(negative="")]
_MOST_UNUSED_ROWS = 20


def import_(
    plan: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    list_layers: Annotated[Flag, Parameter(name="--list")] = False,
    layer: Repeated = None,
    rooms: Repeated = None,
    unit: str | None = None,
    width: str | None = None,
    crop: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    height: str = "3 m",
    max_thickness: str = "0.7 m",
    gap: str = "5 cm",
    picture: Path | None = None,
    overwrite: Flag = False,
) -> None:
    """Turn a DXF floor plan into a scene, a picture of its walls over the drawing, and a first job.

    Parameters
    ----------
    plan
        The DXF file.
    output
        The scene to write. By default PLAN-scene.toml in the current folder.
    list_layers
        Only list the layers, and draw each of them.
    layer
        NAME, NAME=MATERIAL or NAME=MATERIAL:THICKNESS makes a layer's lines walls, as in --layer "A-GLAZ*=glass:12mm".
        Repeat it for each layer. By default the layers' names decide.
    rooms
        A layer whose closed outlines become rooms, or whose texts name them. May be repeated; * stands for any text.
    unit
        One unit of the drawing: mm, cm, m, in, ft, or a length such as "8.5 m". By default what the file declares.
    width
        The true extent of the walls along x, instead of --unit.
    crop
        X0,Y0,X1,Y1 in the drawing's units: the part of the sheet to import.
    height
        From floor to ceiling.
    max_thickness
        Parallel lines up to this far apart are the two faces of one wall.
    gap
        Gaps up to this wide are closed.
    picture
        The picture to write: .png, .svg or .pdf. By default beside the scene.
    overwrite
        Replace the scene and the picture. An existing job is always kept.
    """
    from hpcmimo.formats.dxf.layers import choose_layers, matching
    from hpcmimo.formats.dxf.read import read_drawing
    from hpcmimo.formats.dxf.rooms import find_rooms
    from hpcmimo.formats.dxf.walls import find_walls
    from hpcmimo.formats.dxf.write import job_text, scene_text
    from hpcmimo.plots.drawing import plot_import, plot_layers
    from hpcmimo.plots.figure import check_picture_path

    scene = output or Path(f"{plan.stem}-scene.toml")
    if scene.suffix.lower() != ".toml":
        raise InputError(f"{scene}: a scene's name ends in .toml.")
    stem = scene.stem.removesuffix("-scene")
    job = scene.with_name(f"{stem}-map.toml")
    picture = picture or scene.with_name(f"{stem}-layers.png" if list_layers else f"{scene.stem}.png")
    check_picture_path(picture)
    rules = [_rule(text) for text in layer or ()]
    ceiling = _length("--height", height, 0.5, 100)
    limits = _length("--max-thickness", max_thickness, 0, 3), _length("--gap", gap, 0, 0.5)
    in_the_way = [path for path in ([picture] if list_layers else [scene, picture]) if path.exists() and not overwrite]
    if in_the_way and not list_layers:
        raise InputError(f"{in_the_way[0]} exists. Add --overwrite to replace it, or name another scene with -o.")

    drawing = _cropped(read_drawing(plan), crop)
    finishes = choose_layers(drawing, rules)
    _print_layers(drawing, finishes, everything=list_layers or not finishes)
    if list_layers:
        if not in_the_way:
            plot_layers(picture, drawing.layers)
        print(f"{picture} exists; --overwrite draws it again." if in_the_way else f"Picture: {picture}")
        return
    if not finishes:
        raise InputError(
            f"{plan}: no visible layer is named like walls. Choose some, as in --layer "
            f"{shlex.quote(_printable(max(drawing.layers, key=lambda x: len(drawing.layers[x]))) + '=brick')}. "
            "--list draws each layer."
        )
    with_texts = dict.fromkeys([*drawing.layers, *(label.layer for label in drawing.labels)])
    room_layers = list(dict.fromkeys(name for text in rooms or () for name in matching(text, with_texts)))
    scale = _scale(plan, drawing, finishes, unit, width)
    layers = {name: lines * scale for name, lines in drawing.layers.items()}
    walls, named = find_walls(layers, finishes, *limits), find_rooms(drawing, room_layers, scale)
    if not walls:
        raise InputError(f"{plan}: the chosen layers hold nothing as long as a wall. Check the unit and the layers.")
    _print_walls(walls)
    if room_layers:
        print(f"{len(named):,} rooms." if named else "No rooms: their layers hold no closed outline.")

    plot_import(picture, layers, finishes, [(x.material, x.thickness, x.points) for x in walls], named)
    _write(scene, scene_text(walls, named, ceiling, plan.name, scale))
    print(f"\nScene:   {scene}\nPicture: {picture}")
    if job.exists():
        print(f"Job:     {job} exists and was kept. Delete it to get one that fits this import.")
    else:
        _write(job, job_text(walls, ceiling, scene.name))
        print(f"Job:     {job}")
    print(f"Check the walls in the picture, then: hpcmimo run {shlex.quote(str(job))}")


def _length(option: str, text: str, least: float, most: float) -> float:
    from hpcmimo.job.units import parse_quantity

    try:
        metres = parse_quantity(text, "length")
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None
    if not least <= metres <= most:
        raise InputError(f'{option}: {metres:g} m is not from {least:g} to {most:g} m. Give a unit, as in "12 cm".')
    return metres


def _rule(text: str) -> tuple[str, "Finish"]:
    from hpcmimo.formats.dxf.layers import Finish

    pattern, _, finish = text.rpartition("=") if "=" in text else (text, "", "")
    material, _, thickness = finish.partition(":")
    given = _length(f"--layer {text}", thickness, 1e-5, 5) if thickness.strip() else None
    return pattern, Finish(material.strip().lower() or "auto", given)


def _cropped(drawing: "Drawing", crop: str | None) -> "Drawing":
    if crop is None:
        return drawing
    try:
        box = [float(part) for part in crop.split(",")]
    except ValueError:
        box = []
    if len(box) != 4 or not all(map(math.isfinite, box)) or box[0] == box[2] or box[1] == box[3]:
        raise InputError(f"--crop {crop}: give two opposite corners as X0,Y0,X1,Y1, in the drawing's units.")
    part = drawing.cropped(*box)
    if not part.layers:
        raise InputError(f"--crop {crop}: no line is in there. The corners are in the drawing's units; see --list.")
    return part


def _scale(plan: Path, drawing: "Drawing", used: Mapping[str, "Finish"], unit: str | None, width: str | None) -> float:
    """Metres in one unit of the drawing."""
    import numpy as np

    from hpcmimo.formats.dxf.scale import declared_scale, extent, size_text

    lines: Real = np.concatenate([drawing.layers[name] for name in used])
    if unit is not None and width is not None:
        raise InputError("give either --unit or --width.")
    if unit is not None:
        scale = _length("--unit", f"1 {unit}" if unit.strip().isalpha() else unit, 1e-9, 1e6)
    elif width is not None:
        if not extent(lines)[0]:
            raise InputError("--width: the walls have no extent along x. Give --unit.")
        scale = _length("--width", width, 0.01, 1e5) / extent(lines)[0]
    else:
        try:
            scale = declared_scale(lines, drawing.unit_code)
        except InputError as error:
            raise InputError(f"{plan}: {error}") from None
    origin = "as the file declares" if unit is width is None else "as given"
    print(f"\nThe building is {size_text(extent(lines) * scale)} m, with one unit as {scale:.6g} m, {origin}.")
    return scale


def _print_layers(drawing: "Drawing", finishes: Mapping[str, "Finish"], everything: bool) -> None:
    from hpcmimo.formats.dxf.scale import extent, size_text

    unused = sorted((name for name in drawing.layers if name not in finishes), key=lambda x: -len(drawing.layers[x]))
    shown = unused if everything else unused[:_MOST_UNUSED_ROWS]
    rows = [["layer", "lines", "size in units", "becomes"]]
    for name in [*finishes, *sorted(shown)]:
        use = finishes[name].material if name in finishes else "(hidden)" if name in drawing.hidden else ""
        use = "drywall, or concrete if thick" if use == "auto" else use
        rows.append([_printable(name), f"{len(drawing.layers[name]):,}", size_text(extent(drawing.layers[name])), use])
    print_table(rows, left=[0, 3])
    if len(shown) < len(unused):
        print(f"and {len(unused) - len(shown):,} smaller layers, which --list shows")
    if drawing.unread:
        things = ", ".join(f"{count:,} × {_printable(kind)}" for kind, count in drawing.unread.items())
        warn(f"not read: {things}. If walls are missing, bind or explode these in the CAD program.")


def _print_walls(walls: Sequence["ImportedWall"]) -> None:
    by_material = defaultdict(list)
    for wall in walls:
        by_material[wall.material, wall.assumed].append(wall)
    rows = [["material", "walls", "length", "thickness", ""]]
    for (material, assumed), own in sorted(by_material.items()):
        span = sorted({function(wall.thickness * 1e3 for wall in own) for function in (min, max)})
        thickness = " to ".join(f"{value:g}" for value in span) + " mm"
        length = f"{sum(wall.length for wall in own):,.1f} m"
        rows.append([material, f"{len(own):,}", length, thickness, "assumed" if assumed else ""])
    print_table(rows, left=[0, 4])


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None
