"""The texts of an imported scene and of a first job on it, laid out for a person to edit."""

import itertools
import math
import textwrap
from collections.abc import Sequence

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.formats.dxf.rooms import Room
from hpcmimo.formats.dxf.walls import ImportedWall

_BOARD = 0.0125  # m, on each side of a stud wall
_MOST_RECEIVERS = 40_000


def scene_text(walls: Sequence[ImportedWall], rooms: Sequence[Room], height: float, source: str, scale: float) -> str:
    """A scene file. `source` names the drawing, and `scale` is its unit in m."""
    lines = [
        f"# Imported from {_quoted(source)}, with one unit of the drawing as {scale:.9g} m. Lengths are in metres.",
        "# A wall is its centre line and reaches from floor to ceiling; add z = [low, high] where it does not.",
        f"height = {height:g}",
        'floor = "slab"',
        'ceiling = "slab"',
        "",
        "walls = [",
    ]
    ordered = sorted(walls, key=lambda wall: (wall.layer, wall.assumed, *wall.points.min(axis=0)))
    for (layer, assumed), group in itertools.groupby(ordered, key=lambda wall: (wall.layer, wall.assumed)):
        lines.append(f"  # Layer {_quoted(layer)}" + (", where the thickness is assumed" if assumed else ""))
        lines += [_entry(f'material = "{_material_name(wall)}"', wall.points) for wall in group]
    lines.append("]")
    if rooms:
        lines += ["", "rooms = [", *(_entry(f"name = {_value(room.name)}", room.points) for room in rooms), "]"]
    lines += ["", "[materials]", 'slab.layers = [{ thickness = "200 mm", itu = "concrete" }]']
    kinds = {(wall.material, wall.thickness): _material_name(wall) for wall in walls if wall.material != "pec"}
    lines += dict.fromkeys(f"{name}.layers = {_layers(*kind)}" for kind, name in sorted(kinds.items()))
    return "\n".join(lines) + "\n"


def job_text(walls: Sequence[ImportedWall], height: float, scene: str) -> str:
    """A job that maps the whole floor from one access point near its middle. `scene` is the scene file's path."""
    points = np.concatenate([wall.points for wall in walls])
    low, size = points.min(axis=0), np.ptp(points, axis=0)
    step = next((x for x in (0.25, 0.5, 1, 2, 5, 10, 50) if np.prod(size / x + 1) <= _MOST_RECEIVERS), 500)
    counts = np.maximum(1, np.ceil(size / step)).astype(int)
    start = low + (size - (counts - 1) * step) / 2
    axes = [
        f"{{ start = {_number(round(a, 2))}, step = {step:g}, count = {n} }}"
        for a, n in zip(start, counts, strict=True)
    ]
    x, y = map(_number, _open_spot(walls, low, size))
    antenna = '{ kind = "dipoles", count = 2, spacing = "0.5 lambda", length = "0.47 lambda", radius = "0.5 mm" }'
    return textwrap.dedent(f"""\
        # A first map of the imported floor. Move the access point, and set the band and the power.
        [sweep]
        frequency = "2.45 GHz"

        [tx]
        position = [{x}, {y}, {0.8 * height:.3g}]
        antenna = {antenna}

        [rx]
        antenna = {antenna}

        [rx.grid]
        x = {axes[0]}
        y = {axes[1]}
        z = {min(1.2, 0.4 * height):.3g}

        [channel]
        model = "rays"
        scene = {_value(scene)}
        max_interactions = {6 if size.max() < 30 else 8}  # walls crossed + reflections; raise it if rooms stay empty

        [capacity]
        tx_power = "20 dBm"
        bandwidth = "20 MHz"
        noise_figure = "7 dB"
        """)


def _open_spot(walls: Sequence[ImportedWall], low: Real, size: Real) -> Real:
    """A point among the walls' middle that is clear of them."""
    lines = [shapely.LineString(wall.points) for wall in walls]
    middle = shapely.get_coordinates(shapely.MultiLineString(lines).centroid)[0]
    spots = np.round(low + (np.indices((41, 41)).reshape(2, -1).T + 0.5) / 41 * np.maximum(size, 2), 1)
    clear = shapely.STRtree(lines).query_nearest(shapely.points(spots), return_distance=True, all_matches=False)[1]
    return spots[np.argmax(np.minimum(clear, 1.5) * size.max() / 5 - np.linalg.norm(spots - middle, axis=1))]


def _material_name(wall: ImportedWall) -> str:
    return "pec" if wall.material == "pec" else f"{wall.material}_{_number(wall.thickness * 1e3).replace('.', '_')}mm"


def _layers(material: str, thickness: float) -> str:
    def layer(metres: float, filling: str) -> str:
        return f'{{ thickness = "{_number(metres * 1e3)} mm", {filling} }}'

    if material != "drywall" or thickness <= 2 * _BOARD + 1e-6:
        name = "plasterboard" if material == "drywall" else material
        return "[" + layer(thickness, f'itu = "{name}"') + "]"
    board = layer(_BOARD, 'itu = "plasterboard"')
    return f"[\n  {board},\n  {layer(thickness - 2 * _BOARD, 'permittivity = 1')},\n  {board},\n]"


def _entry(first: str, points: Real) -> str:
    pairs = [f"[{_number(x)}, {_number(y)}]" for x, y in points]
    line = f"  {{ {first}, points = [{', '.join(pairs)}] }},"
    if len(line) <= 120:
        return line
    per_row = max(1, math.floor(116 / (max(map(len, pairs)) + 2)))
    rows = "".join(f"    {', '.join(pairs[i : i + per_row])},\n" for i in range(0, len(pairs), per_row))
    return f"  {{ {first}, points = [\n{rows}  ] }},"


def _number(value: float) -> str:
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")


def _quoted(text: str) -> str:
    """A TOML string on one line, which is safe in a comment too."""
    readable = text.encode(errors="replace").decode()
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in readable) + '"'


def _value(text: str) -> str:
    """In a job or a scene, a lone $ would name an axis."""
    return _quoted(text.replace("$", "$$"))
