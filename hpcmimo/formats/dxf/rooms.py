"""Named rooms from the closed outlines on some layers."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.formats.dxf.read import Drawing
from hpcmimo.formats.dxf.strokes import planar_graph

_SMALLEST = 1.0  # m²


class Room(NamedTuple):
    name: str
    points: Real  # (n, 2) in m


def find_rooms(drawing: Drawing, layers: Sequence[str], scale: float) -> list[Room]:
    """Each outline is named by a text inside it that is on one of `layers`, or else by its layer."""
    labels = [label for label in drawing.labels if label.layer in layers and label.text.strip()]
    spots = shapely.STRtree([shapely.Point(label.x * scale, label.y * scale) for label in labels])
    rooms = []
    for layer in (x for x in layers if x in drawing.layers):  # the others hold only texts
        nodes, edges = planar_graph(drawing.layers[layer] * scale, 3)
        outlines = [
            x for x in shapely.get_parts(shapely.polygonize(shapely.linestrings(nodes[edges]))) if x.area >= _SMALLEST
        ]
        for outline in sorted(outlines, key=lambda x: x.bounds):
            inside = spots.query(outline, predicate="contains")
            name = " ".join((labels[inside.min()].text if len(inside) else layer).split())
            points = shapely.get_coordinates(outline.simplify(0.02).exterior)[:-1]
            rooms.append(Room(name, np.round(points, 3)))
    counts, seen = Counter(room.name for room in rooms), Counter[str]()
    for number, room in enumerate(rooms):
        if counts[room.name] > 1:
            seen[room.name] += 1
            rooms[number] = room._replace(name=f"{room.name} ({seen[room.name]})")
    return rooms
