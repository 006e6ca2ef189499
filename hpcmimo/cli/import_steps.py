"""The steps of hpcmimo import, from a drawing or a model to the files."""

import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcmimo.cli import import_output as say
from hpcmimo.cli.shared import warn
from hpcmimo.errors import InputError
from hpcmimo.formats.images import write_grey
from hpcmimo.formats.plans.building import DrawnStorey, ImportedSlab, Kind
from hpcmimo.formats.plans.choice import Wishes, choose
from hpcmimo.formats.plans.drawing import Drawing
from hpcmimo.formats.plans.layers import matching, wall_like
from hpcmimo.formats.plans.lines import extent
from hpcmimo.formats.plans.pictures.read import confidence
from hpcmimo.formats.plans.rooms import find_rooms
from hpcmimo.formats.plans.scale import size_text
from hpcmimo.formats.plans.storeys import find_storey, stacked
from hpcmimo.formats.plans.write import job_text, quoted, scene_text
from hpcmimo.formats.text import written
from hpcmimo.plots.drawing import Backdrop


class Found(NamedTuple):
    storeys: list[DrawnStorey]
    origin: str  # for the scene's first line
    backdrops: list[Backdrop]
    guessed_materials: bool = False
    roof: ImportedSlab | None = None


def from_drawing(
    drawing: Drawing,
    wishes: Wishes,
    on_paper: bool,
    rooms: list[str],
    kind: Kind,
    height: float,
    limits: tuple[float | None, float],
) -> Found:
    """The storeys of a drawing. `limits` are the thickest wall and the widest gap that closes, in m."""
    with_texts = dict.fromkeys([*drawing.layers, *(label.layer for label in drawing.labels)])
    room_layers = list(dict.fromkeys(name for text in rooms for name in matching(text, with_texts)))
    choice = choose(drawing, wishes, on_paper)
    scale, used = choice.scale, {name: x for _, finishes in choice.parts for name, x in finishes.items()}
    say.print_layers(drawing, used, everything=False)
    unused = {name: None for part, finishes in choice.parts for name in wall_like(part, finishes, scale)}
    say.warn_of_unused([name for name in unused if name not in [*used, *room_layers]], list(used))
    if all(finish.mixed for finish in used.values()):
        warn("no layer is named for walls, so furniture or dimensions may have become walls. Check the picture.")
    say.print_plans(choice, asked=wishes.plans != "largest")
    say.warn_of_strays(choice, np.concatenate([drawing.layers[name] for name in used]))
    size = size_text(scale * extent(np.concatenate([choice.parts[0][0].layers[name] for name in choice.parts[0][1]])))
    source = "as given" if wishes.unit or wishes.width else "as the file declares"
    print(f"\nThe building is {size} m, with one unit as {scale:.6g} m, {source}.")
    storeys = [
        find_storey(part, scale, finishes, kind, height, *limits)._replace(
            name=f"Plan {number + 1}", rooms=find_rooms(part, room_layers, scale)
        )
        for number, (part, finishes) in zip(choice.taken or [0], choice.parts, strict=True)
    ]
    storeys, shifts = stacked(storeys)
    say.print_storeys(storeys)
    if room_layers and not any(storey.rooms for storey in storeys):
        print("No rooms: their layers hold no closed outline.")
    for storey in (storey for storey in storeys if storey.picture):
        print(f"The confidence in the walls of this picture is {confidence(storey)}.")
    backdrops = [
        Backdrop(
            {
                name: lines * scale + shift
                for name, lines in part.layers.items()
                if name not in drawing.hidden or name in finishes
            },
            finishes,
        )
        for (part, finishes), shift in zip(choice.parts, shifts, strict=True)
    ]
    if choice.parts[0][0] is not drawing:
        sheet = {name: lines * scale for name, lines in drawing.layers.items() if name not in drawing.hidden}
        backdrops.append(Backdrop(sheet, used, [plan * scale for plan in choice.plans]))
    guessed = any(finish.material == "auto" for finish in used.values())
    return Found(storeys, f"with one unit of the drawing as {scale:.9g} m", backdrops, guessed)


def from_model(file: Path, kind: Kind, gap: float) -> Found:
    from hpcmimo.formats.plans.ifc.read import read_ifc

    model = read_ifc(file, kind, gap)
    say.print_materials(model.materials)
    say.warn_of_unread(model.unread, "They have no shape that could be built.")
    say.print_storeys(model.storeys)
    origin = f"whose height of {model.base:g} m is z = 0 here"
    if model.base:
        print(f"The lowest floor is at {model.base:g} m in the file, and at z = 0 in the scene.")
    return Found(model.storeys, origin, [], roof=model.roof)


def write_files(found: Found, kind: Kind, file: Path, scene: Path, picture: Path, overwrite: bool) -> None:
    job, pictures = scene.with_name(f"{scene.stem.removesuffix('-scene')}-map.toml"), []
    for number, traced in enumerate((x.picture for x in found.storeys if x.picture), 1):
        pictures.append(scene.with_name(f"{scene.stem}-underlay-{number}.png"))
        if pictures[-1].exists() and not overwrite:
            raise InputError(f"{pictures[-1]} exists. Add --overwrite to replace it, or name another scene with -o.")
        write_grey(pictures[-1], traced.pixels)
    with written(scene) as text:
        origin = f"{quoted(file.name)}, {found.origin}"
        text.write(scene_text(found.storeys, kind, origin, found.roof, [path.name for path in pictures]))
    print(f"\nScene:   {scene}\nPicture: {picture}")
    if job.exists():
        print(f"Job:     {job} exists and was kept. Delete it to get one that fits this import.")
    else:
        with written(job) as text:
            text.write(job_text(found.storeys, scene.name))
        print(f"Job:     {job}")
    print(f"Check the walls in the picture, then: hpcmimo run {shlex.quote(str(job))}")
