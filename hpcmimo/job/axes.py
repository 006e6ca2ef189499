"""Axes: a value, a list, or a range whose `stop` is included."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcmimo.constants import Real
from hpcmimo.job.units import UNITS, WAVELENGTH, parse_quantity, split_quantity

LONGEST_AXIS = 10**7
_FORMS = [{"start", "stop", "count"}, {"start", "step", "count"}, {"start", "stop", "step"}]


def parse_axis(value: Any, number: Callable[[Any], float]) -> Real:
    """The values of an axis, each read by `number`."""
    values = _range(value, number) if isinstance(value, Mapping) else np.array([number(v) for v in _listed(value)])
    _distinct(len(np.unique(values)), len(values))
    return values


def _listed(value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise ValueError("the axis is empty. Give at least one value")
    return values


def _distinct(different: int, count: int) -> None:
    if different < count:
        raise ValueError("the axis has the same value twice. Give each once")


def _range(table: Mapping[str, Any], number: Callable[[Any], float]) -> Real:
    if set(table) not in _FORMS:
        raise ValueError(
            "a range is {start, stop, count}, {start, step, count} or {start, stop, step}, "
            f"not {{{', '.join(table)}}}"
        )
    start, stop, step = (number(table[key]) if key in table else math.nan for key in ("start", "stop", "step"))
    if step == 0:
        raise ValueError("step must not be zero")
    count = parse_quantity(table["count"], "number") if "count" in table else ((stop - start) / step + 1e-9) // 1 + 1
    if count < 1:
        raise ValueError("the axis is empty. Give a count of at least 1, or a step that leads from start to stop")
    if (
        count == 1
        and "count" not in table
        and start != stop
        and _unit_of(table["stop"])
        and not _unit_of(table["step"])
    ):
        raise ValueError(f'step has no unit, and in SI units it leads beyond stop = "{table["stop"]}". Give it one')
    if not count <= LONGEST_AXIS or count % 1:
        raise ValueError(
            f"the axis would have {count:g} values. Give it a whole number of them, up to {LONGEST_AXIS:,}"
        )
    values = start + step * np.arange(count) if "step" in table else np.linspace(start, stop, int(count))
    # Rounding at the thirteenth digit lets a user select 0.3, not 0.30000000000000004.
    return np.round(values, min(22, 12 - math.floor(math.log10(abs(values).max() or 1)))) + 0.0


@dataclass(frozen=True, eq=False)
class Parameter:
    """A named axis. Its values are numbers in `unit`, or words."""

    values: np.ndarray
    unit: str = ""
    columns: dict[str, list[Any]] = field(default_factory=dict)  # further parameters that move with it

    def __len__(self) -> int:
        return len(self.values)

    def at(self, index: int) -> Any:
        """What `$name` stands for."""
        value = self.values.item(index)
        return f"{value!r} {self.unit}" if self.unit else value


def parse_parameter(value: Any) -> Parameter:
    """A named axis, in the unit of its first value that has one."""
    given = [v for key, v in value.items() if key != "count"] if isinstance(value, Mapping) else _listed(value)
    if all(isinstance(item, dict) for item in given) and isinstance(value, list):
        return _cases(given)
    if any(isinstance(item, list | dict) for item in given):
        raise ValueError('an axis holds numbers, texts or booleans, or only tables such as { name = "A", yaw = 20 }')
    units = [_unit_of(item) for item in given]
    if None in units and not isinstance(value, Mapping):
        if all(isinstance(item, bool) for item in given):
            _distinct(len(set(given)), len(given))
            return Parameter(np.array(given))
        words = [str(item).lower() if isinstance(item, bool) else str(item) for item in given]
        _distinct(len(set(words)), len(words))
        return Parameter(np.array(words, object))
    unit = next(filter(None, units), "")
    if unit and all(other == unit or item == 0 for other, item in zip(units, given, strict=True)):
        return Parameter(parse_axis(value, lambda v: float((split_quantity(str(v)) or (0,))[0])), unit)
    kind = _kind_of(unit) or "number"
    if unit and any(other and (other.lower() in WAVELENGTH or other.lower() == "dbm") for other in units):
        raise ValueError(f'give every value in "{unit}", or none')
    size = parse_quantity(f"1 {unit}", kind)
    values = parse_axis(value, lambda v: float(f"{parse_quantity(v, kind) / size:.15g}"))
    whole = all(isinstance(item, int) for item in given) and not (values % 1).any() and abs(values).max() < 2**53
    return Parameter(values.astype(np.int64) if whole else values, unit)


def _cases(tables: list[dict[str, Any]]) -> Parameter:
    """An axis of tables: several parameters that change together, labelled by `name`."""
    for number, table in enumerate(tables):
        if table.keys() != tables[0].keys():
            raise ValueError(f"table {number} has other keys than the first. Give each: {', '.join(tables[0])}")
    names = [str(table.get("name", number)) for number, table in enumerate(tables)]
    _distinct(len(set(names)), len(names))
    columns = {key: [table[key] for table in tables] for key in tables[0] if key != "name"}
    return Parameter(np.array(names, object), columns=columns)


def _kind_of(unit: str) -> str | None:
    special = dict.fromkeys(WAVELENGTH, "length") | {"dbm": "power", "dbw": "power"}
    return (special | {name.lower(): kind for kind, names in UNITS.items() for name in names}).get(unit.lower())


def _unit_of(item: Any) -> str | None:
    """The unit of a quantity, "" of a plain number, and None of anything else."""
    if isinstance(item, int | float) and not isinstance(item, bool):
        return ""
    parts = split_quantity(item) if isinstance(item, str) else None
    if not parts or re.fullmatch(r"0\d+|\d+[A-Z]", item):  # labels such as "01", and "2F" for a floor
        return None
    return parts[1] if not parts[1] or _kind_of(parts[1]) else None
