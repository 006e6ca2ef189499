"""What hpcmimo import says: the layers, the plans, the walls, and what it had to guess."""

import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence

from hpcmimo.cli.shared import print_table, warn
from hpcmimo.constants import Real
from hpcmimo.formats.plans.building import KINDS, THICKEST_PARTITION, DrawnStorey, Finish
from hpcmimo.formats.plans.choice import Choice
from hpcmimo.formats.plans.drawing import Drawing
from hpcmimo.formats.plans.lines import extent, lengths
from hpcmimo.formats.plans.scale import doubt, size_text
from hpcmimo.formats.plans.storeys import OUTER_WALL
from hpcmimo.formats.plans.walls.envelope import GAPS

_MOST_UNUSED_ROWS = 20


def print_layers(drawing: Drawing, finishes: Mapping[str, Finish], everything: bool) -> None:
    unused = sorted((name for name in drawing.layers if name not in finishes), key=lambda x: -len(drawing.layers[x]))
    shown = unused if everything else unused[:_MOST_UNUSED_ROWS]
    rows = [["layer", "lines", "size in units", "becomes"]]
    for name in [*finishes, *sorted(shown)]:
        use = "(hidden)" if name in drawing.hidden else ""
        if finish := finishes.get(name):
            use = "walls" if finish.material == "auto" else finish.material
            use += ", judged by its geometry" if finish.mixed else ""
        rows.append([_printable(name), f"{len(drawing.layers[name]):,}", size_text(extent(drawing.layers[name])), use])
    print_table(rows, left=[0, 3])
    if len(shown) < len(unused):
        print(f"and {len(unused) - len(shown):,} smaller layers, which --list shows")
    warn_of_unread(drawing.unread, "If walls are missing, bind or explode these in the CAD program.")


def warn_of_unread(unread: Mapping[str, int], remedy: str) -> None:
    if unread:
        warn(f"not read: {', '.join(f'{count:,} × {_printable(kind)}' for kind, count in unread.items())}. {remedy}")


def warn_of_unused(layers: Sequence[str], used: Sequence[str]) -> None:
    if layers:
        names = ", ".join(f'"{_printable(name)}"' for name in layers)
        options = " ".join(f"--layer {shlex.quote(_printable(name))}" for name in [*used, layers[0]])
        warn(f"not used, but with lines that look like walls: {names}. To add the first, give {options}")


def warn_of_strays(choice: Choice, lines: Real) -> None:
    """`lines` are all those on the layers of walls."""
    stray = choice.scale * (lengths(lines).sum() - sum(lengths(plan).sum() for plan in choice.plans))
    if choice.taken and stray > 10:
        warn(f"{stray:,.0f} m of lines stand apart from every plan and are left out. --crop takes a part as a whole.")


def print_plans(choice: Choice, asked: bool) -> None:
    """The plans of a sheet that has several. Unless one was `asked` for, say how to get the others."""
    if len(choice.plans) < 2:
        return
    rows = [["plan", "size in m", "low corner in units", ""]]
    for number, plan in enumerate(choice.plans):
        corner = ", ".join(f"{value:.6g}" for value in plan.min(axis=(0, 1)))
        state = "taken" if number in choice.taken or not choice.taken else doubt(plan, choice.scale)
        rows.append([str(number + 1), size_text(extent(plan) * choice.scale), corner, state])
    print()
    print_table(rows, left=[3])
    if not asked:
        warn(
            f"the sheet holds {len(choice.plans)} plans. --plan 2 takes another, --plan all takes them side by side, "
            "and --storeys 1,2 stacks them from the lowest up."
        )


def print_materials(materials: Mapping[str, str]) -> None:
    print_table(
        [["material in the file", "becomes"], *([_printable(a), b] for a, b in sorted(materials.items()))], [0, 1]
    )
    print()


def print_storeys(storeys: Sequence[DrawnStorey]) -> None:
    by_material = defaultdict(list)
    for wall in (wall for storey in storeys for wall in storey.walls):
        by_material[wall.material, wall.assumed].append(wall)
    rows = [["material", "walls", "length", "thickness", ""]]
    for (material, assumed), own in sorted(by_material.items()):
        span = sorted({function(wall.thickness * 1e3 for wall in own) for function in (min, max)})
        thickness = " to ".join(f"{value:g}" for value in span) + " mm"
        length = f"{sum(wall.length for wall in own):,.1f} m"
        rows.append([material, f"{len(own):,}", length, thickness, "assumed" if assumed else ""])
    print_table(rows, left=[0, 4])
    for storey in storeys:
        name = f"{_printable(storey.name)}: " if len(storeys) > 1 else ""
        if name or storey.rooms:
            print(f"{name}{storey.height:g} m high" + (f"; named rooms: {len(storey.rooms):,}" if storey.rooms else ""))
        if not storey.closed:
            warn(f"{name}the outer walls do not close, so the outline is an estimate. Check it in the picture.")


def print_guesses(storeys: Sequence[DrawnStorey], building: str, materials: bool, height: bool) -> None:
    """`materials` and `height` say whether those were guessed."""
    kind, walls = KINDS[building], [wall for storey in storeys for wall in storey.walls]
    gaps = [wall.length for wall in walls if wall.layer == GAPS]
    walls_are = f"up to {THICKEST_PARTITION * 1e3:g} mm are {kind.partition}, thicker ones {kind.thick}"
    walls_are = f"are {kind.thick}" if kind.partition == kind.thick else walls_are
    guesses = {
        f"Walls {walls_are}, and columns concrete. --layer NAME=MATERIAL says otherwise.": materials,
        f"An outer wall that is drawn as one line is {OUTER_WALL * 1e3:g} mm thick.": materials
        and any(wall.assumed and wall.thickness == OUTER_WALL for wall in walls),
        f"Gaps in the outer walls are glass: {len(gaps):,}, with {sum(gaps):.1f} m in all.": gaps,
        f"A storey is {storeys[0].height:g} m high. --height says otherwise.": height,
        "Floors and ceilings that the file does not describe are 200 mm of concrete.": not all(
            x.slabs for x in storeys
        ),
        f"Surfaces other than glass and metal are rough, with scattering = {kind.scattering:g}.": True,
        f"Furniture and people absorb {kind.clutter_absorption:g} dB/m and scatter {kind.clutter_scattering:g} dB/m.": (
            any(x.outline for x in storeys)
        ),
    }
    print(f"\nGuessed, for --building {building} (the others: {', '.join(x for x in KINDS if x != building)}):")
    print("\n".join(f"  {text}" for text, applies in guesses.items() if applies))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)
