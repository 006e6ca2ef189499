"""Whether the unit that a drawing declares makes a building of it."""

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.errors import InputError

# Name and metres, by the code in $INSUNITS.
UNITS = {4: ("mm", 1e-3), 5: ("cm", 1e-2), 1: ("in", 0.0254), 14: ("dm", 0.1), 2: ("ft", 0.3048), 6: ("m", 1.0)}
_RARE_UNITS = {3: ("mi", 1609.344), 7: ("km", 1e3), 10: ("yd", 0.9144), 21: ("US survey ft", 1200 / 3937)}
_SHORTEST, _LONGEST = 3.0, 400.0  # m, a building's longer side
_NARROWEST_ROOMS = 1.2  # m


def extent(lines: Real) -> Real:
    """Width and depth of (n, 2, 2) lines."""
    return np.ptp(lines.reshape(-1, 2), axis=0)


def size_text(size: Real) -> str:
    return " × ".join(f"{side:,.0f}" if side >= 1000 else f"{side:.3g}" for side in size)


def declared_scale(lines: Real, unit_code: int) -> float:
    """The declared unit in m. Raises where there is none, or where the walls belie it."""
    size, rooms = extent(lines), _room_width(lines)

    def doubt(metres: float) -> str:
        if not _SHORTEST <= size.max() * metres <= _LONGEST:
            return "too small" if size.max() * metres < _SHORTEST else "too large"
        return f"with rooms about {rooms * metres:.2g} m wide" if rooms * metres < _NARROWEST_ROOMS else ""

    name, metres = (UNITS | _RARE_UNITS).get(unit_code, ("", 0.0))
    if name and not doubt(metres):
        return metres
    cause = f"declares {name}, which makes the building {size_text(size * metres)} m, {doubt(metres)}"
    choices = (f"  --unit {x:<3} {size_text(size * m):>19} m  {doubt(m) or 'plausible'}\n" for x, m in UNITS.values())
    raise InputError(
        f"the drawing {cause if name else 'declares no unit'}. Say what one unit is:\n{''.join(choices)}"
        'For a drawing to scale give any length, as in --unit "8.5 m", or the walls\' extent along x, as in '
        '--width "40 m". If the sheet holds more than one plan, pick one with --crop.'
    )


def _room_width(lines: Real) -> float:
    """The upper quartile of the free distance in front of the longest lines, on the more open side of each."""
    along = lines[:, 1] - lines[:, 0]
    length = np.linalg.norm(along, axis=1)
    longest, reach = np.argsort(-length)[:200], extent(lines).max()
    tree, free = shapely.STRtree(shapely.linestrings(lines)), []
    for line in longest:
        spot, normal = lines[line, 0] + 0.47 * along[line], along[line, ::-1] * [-1, 1] / length[line] * reach
        sides = []
        for side in (normal, -normal):
            ray = shapely.LineString([spot + 1e-6 * side, spot + side])
            hits = shapely.intersection(tree.geometries[tree.query(ray, predicate="intersects")], ray)
            sides.append(shapely.distance(hits, shapely.Point(spot)).min(initial=reach))
        free.append(max(sides))
    return float(np.quantile(free, 0.75))
