"""The texts of an imported scene and of a first job on it, laid out for a person to edit."""

import itertools
import math
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.formats.plans.building import SHEETS, Build, DrawnStorey, ImportedSlab, ImportedWall, Kind

_BOARD = 0.0125  # m, on each side of a stud wall
_SLAB: Build = (("concrete", 0.2),)
_MOST_RECEIVERS = 10_000


def scene_text(
    storeys: Sequence[DrawnStorey],
    kind: Kind,
    origin: str,
    roof: ImportedSlab | None = None,
    pictures: Sequence[str] = (),
) -> str:
    """A scene file. `origin` says where it is from, and `pictures` names the files of the storeys' pictures."""
    materials = _Materials(kind)
    lines = [
        f"# Imported from {origin}. Lengths are in metres.",
        "# A wall is its centre line and reaches from floor to ceiling; add z = [low, high] where it does not.",
        f'floor = "{materials.of_slab(next(iter(storeys[0].slabs), None))}"',
        f'{"ceiling" if len(storeys) == 1 else "roof"} = "{materials.of_slab(roof, flipped=len(storeys) == 1)}"',
    ]
    for number, (storey, picture) in enumerate(itertools.zip_longest(storeys, pictures)):
        slabs = storey.slabs if number else ()
        if len(storeys) > 1:
            lines += ["", "[[storeys]]", f"name = {_value(storey.name)}"]
            lines += [f'slab.material = "{materials.of_slab(next(iter(slabs), None))}"'] if number else []
            for slab in slabs[:1]:
                lines += [f"slab.points = {_points(slab.points, 14)}", *_array("slab.holes", map(_points, slab.holes))]
            lines += ["", "[storeys.scene]"]
        lines += _plan(storey, kind, materials, picture)
        more = (
            f'{{ z = 0, material = "{materials.of_slab(x)}", points = {_points(x.points)}, '
            f"holes = [{', '.join(map(_points, x.holes))}] }}"
            for x in slabs[1:]
        )
        lines += _array("slabs", more)
    return "\n".join([*lines, "", "[materials]", *materials.lines()]) + "\n"


def job_text(storeys: Sequence[DrawnStorey], scene: str) -> str:
    """A job that maps every storey from one access point near the middle. `scene` is the scene file's path."""
    points = np.concatenate([x for storey in storeys for x in storey.outline or [x.points for x in storey.walls]])
    low, size = points.min(axis=0), np.ptp(points, axis=0)
    steps = (x for x in (0.25, 0.5, 1, 2, 5, 10, 50) if len(storeys) * np.prod(size / x + 1) <= _MOST_RECEIVERS)
    step = next(steps, 500)
    counts = np.maximum(1, np.ceil(size / step)).astype(int)
    start = low + (size - (counts - 1) * step) / 2
    axes = [
        f"{{ start = {_number(round(a, 2))}, step = {step:g}, count = {n} }}"
        for a, n in zip(start, counts, strict=True)
    ]
    floors = np.cumsum([0, *(storey.height for storey in storeys[:-1])])
    heights = [_number(round(z + min(1.2, 0.4 * x.height), 2)) for z, x in zip(floors, storeys, strict=True)]
    middle = (len(storeys) - 1) // 2
    position = [*_open_spot(storeys[middle]), round(floors[middle] + 0.8 * storeys[middle].height, 2)]
    antenna = '{ kind = "dipoles", count = 2, spacing = "0.5 lambda", length = "0.47 lambda", radius = "0.5 mm" }'
    return textwrap.dedent(f"""\
        # A first map of the imported building. Move the access point, and set the band and the power.
        [sweep]
        frequency = "2.45 GHz"

        [tx]
        position = [{", ".join(map(_number, position))}]
        antenna = {antenna}

        [rx]
        antenna = {antenna}

        [rx.grid]
        x = {axes[0]}
        y = {axes[1]}
        z = {heights[0] if len(heights) == 1 else f"[{', '.join(heights)}]"}

        [channel]
        model = "radio-map"
        scene = {_value(scene)}

        [capacity]
        tx_power = "20 dBm"
        bandwidth = "20 MHz"
        noise_figure = "7 dB"
        standard = "802.11ax"
        target_rate = "200 Mbit/s"  # the PHY rate that counts as covered
        """)


def quoted(text: str) -> str:
    """A TOML string on one line, which is safe in a comment too."""
    readable = text.encode(errors="replace").decode()
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in readable) + '"'


class _Materials:
    """Gives each build-up a name as it is used."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.builds: dict[str, Build] = {}

    def of_wall(self, wall: ImportedWall) -> str:
        if wall.material == "pec":
            return "pec"
        name = f"{wall.material}_{_number(wall.thickness * 1e3).replace('.', '_')}mm"
        return self._named(name, wall.build or ((wall.material, wall.thickness),))

    def of_slab(self, slab: ImportedSlab | None, flipped: bool = False) -> str:
        return self._named("slab", slab.build[:: -1 if flipped else 1] if slab else _SLAB)

    def _named(self, stem: str, build: Build) -> str:
        names = (stem if number == 1 else f"{stem}_{number}" for number in itertools.count(1))
        return next(name for name in names if self.builds.setdefault(name, build) == build)

    def lines(self) -> Iterator[str]:
        for name, build in sorted(self.builds.items(), key=lambda item: (item[0].split("_")[0], item[1])):
            layers = [text for layer in build for text in _layers(*layer)]
            yield from [f"{name}.layers = [{layers[0]}]"] if len(layers) == 1 else _array(f"{name}.layers", layers)
            if any(material not in SHEETS for material, _ in build):
                yield f"{name}.scattering = {self.kind.scattering:g}"


def _plan(storey: DrawnStorey, kind: Kind, materials: _Materials, picture: str | None) -> list[str]:
    lines = [f"height = {storey.height:g}"]
    if storey.outline:
        clutter = f"absorption = {kind.clutter_absorption:g}, scattering = {kind.clutter_scattering:g}"
        lines.append(f"clutter = {{ {clutter} }}  # furniture and people, in dB/m")
    if storey.picture and picture:
        x, y = (f"[{_number(round(low, 3))}, {_number(round(high, 3))}]" for low, high in storey.picture.box.T)
        lines.append(f"picture = {{ file = {_value(picture)}, x = {x}, y = {y} }}")
    lines += [*_array("outline", map(_points, storey.outline)), "", "walls = ["]
    ordered = sorted(storey.walls, key=lambda wall: (wall.layer, wall.assumed, *wall.points.min(axis=0)))
    for (layer, assumed), group in itertools.groupby(ordered, key=lambda wall: (wall.layer, wall.assumed)):
        lines.append(f"  # Layer {quoted(layer)}" + (", where the thickness is assumed" if assumed else ""))
        for wall in group:
            z = f", z = [{_number(wall.z[0])}, {_number(wall.z[1])}]" if wall.z else ""
            lines.append("  " + _entry(f'material = "{materials.of_wall(wall)}"{z}', wall.points) + ",")
    return [*lines, "]", *_array("rooms", (_entry(f"name = {_value(x.name)}", x.points) for x in storey.rooms))]


def _open_spot(storey: DrawnStorey) -> Real:
    """A point indoors, near the middle of the floor and clear of the walls."""
    lines = [shapely.LineString(wall.points) for wall in storey.walls]
    area = shapely.union_all([shapely.Polygon(points) for points in storey.outline])
    area = area if area.area else shapely.MultiLineString(lines).buffer(1).envelope
    low, high = np.reshape(area.bounds, (2, 2))
    spots = np.round(low + (np.indices((61, 61)).reshape(2, -1).T + 0.5) / 61 * (high - low), 1)
    spots = np.append(spots[shapely.contains_xy(area, spots)], area.point_on_surface().coords, axis=0)
    bodies = shapely.buffer(lines, [wall.thickness / 2 for wall in storey.walls], quad_segs=1)
    clear = shapely.STRtree(bodies).query_nearest(shapely.points(spots), return_distance=True, all_matches=False)[1]
    away = np.linalg.norm(spots - area.centroid.coords[0], axis=1)
    return spots[np.argmax(np.minimum(clear, 1.2) * (high - low).max() / 3 - away)].round(2)


def _layers(material: str, thickness: float) -> list[str]:
    if material == "drywall" and thickness > 2 * _BOARD + 1e-6:
        return [*_layers("drywall", _BOARD), *_layers("air", thickness - 2 * _BOARD), *_layers("drywall", _BOARD)]
    filling = "permittivity = 1" if material == "air" else f'itu = "{material.replace("drywall", "plasterboard")}"'
    return [f'{{ thickness = "{_number(thickness * 1e3)} mm", {filling} }}']


def _array(key: str, entries: Iterator[str] | Sequence[str]) -> list[str]:
    rows = [f"  {entry}," for entry in entries]
    return [f"{key} = [", *rows, "]"] if rows else []


def _entry(first: str, points: Real) -> str:
    return f"{{ {first}, points = {_points(points, len(first) + 18)} }}"


def _points(points: Real, taken: int = 3) -> str:
    """A list of points, on several lines unless it fits on one of which `taken` characters are used."""
    pairs = [f"[{_number(x)}, {_number(y)}]" for x, y in points]
    if len(line := f"[{', '.join(pairs)}]") + taken <= 120:
        return line
    per_row = max(1, math.floor(116 / (max(map(len, pairs)) + 2)))
    return "[\n" + "".join(f"    {', '.join(pairs[i : i + per_row])},\n" for i in range(0, len(pairs), per_row)) + "  ]"


def _number(value: float) -> str:
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")


def _value(text: str) -> str:
    """In a job or a scene, a lone $ would name an axis."""
    return quoted(text.replace("$", "$$"))
