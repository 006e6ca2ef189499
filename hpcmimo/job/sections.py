"""A part of the job that is validated by itself, once for each combination of the named axes that it uses."""

import itertools
import math
import posixpath
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from hpcmimo.constants import SPEED_OF_LIGHT
from hpcmimo.errors import InputError, ModelWarning
from hpcmimo.formats.scenes import READERS
from hpcmimo.job.axes import Parameter
from hpcmimo.job.document import key_text, names_in, substitute
from hpcmimo.job.fields import Context, Key, KeyFault
from hpcmimo.job.files import Files, read_toml
from hpcmimo.job.picture import with_picture_in
from hpcmimo.job.units import parse_quantity

Typed = TypeVar("Typed")
Place = Mapping[str, int]  # an index along each of some axes

_CHECKED = 512  # combinations of a section that are validated before a run; beyond that, a sample is
_REMEMBERED = 1024
_SURFACES = ("walls", "boxes", "slabs", "storeys", "floor", "ceiling", "roof", "clutter", "file")  # keys of a scene


def combinations(sizes: Mapping[str, int], limit: int = _CHECKED) -> Iterator[dict[str, int]]:
    """All places along axes of these sizes; if they are more than `limit`, each axis alone and the far corner."""
    if math.prod(sizes.values()) <= limit:
        return places({name: range(size) for name, size in sizes.items()})
    first, each = dict.fromkeys(sizes, 0), max(1, limit // len(sizes))
    alone = (first | {name: i} for name, n in sizes.items() for i in range(n - 1, 0, -max(1, -(-n // each))))
    return itertools.chain([first], alone, [{name: size - 1 for name, size in sizes.items()}])


def places(ranges: Mapping[str, Iterable[int]]) -> Iterator[dict[str, int]]:
    """Every combination of indices, the last axis running fastest."""
    return (dict(zip(ranges, indices, strict=True)) for indices in itertools.product(*ranges.values()))


@dataclass
class Source:
    """What all sections of one job share."""

    name: str  # of the job file, for messages
    files: Files
    parameters: dict[str, Parameter] = field(default_factory=dict)
    design_frequency: Any = None  # as written

    def axes_in(self, value: Any) -> set[str]:
        """The named axes that a part of a document uses, by their own names or their columns'."""
        owners = {name: axis for axis, parameter in self.parameters.items() for name in (axis, *parameter.columns)}
        return {owners[name] for name in names_in(value, owners)}

    def values(self, place: Place) -> dict[str, Any]:
        """What each `$name` stands for at a place."""
        values = {axis: self.parameters[axis].at(index) for axis, index in place.items()}
        return values | {
            name: column[i] for axis, i in place.items() for name, column in self.parameters[axis].columns.items()
        }

    def included(self, name: str) -> dict[str, Any]:
        """A scene or antenna file, with the file that it names made relative to the job."""
        if posixpath.splitext(name)[1].lower() in READERS:
            return {"file": name}
        table = dict(self.files.read(name, read_toml))
        folder = posixpath.dirname(name.replace("\\", "/"))

        def rebased(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(rebased, value))
            return posixpath.join(folder, value) if isinstance(value, str) else with_picture_in(folder, value)

        table |= {key: rebased(table[key]) for key in ("file", "patterns") if key in table}
        if isinstance(storeys := table.get("storeys"), list) and all(isinstance(x, dict) for x in storeys):
            table["storeys"] = [x | {key: rebased(x[key]) for key in ("scene", "file") if key in x} for x in storeys]
        return with_picture_in(folder, table)

    def label(self, place: Place) -> str:
        """The values of the named axes at a place, for people."""
        return ", ".join(
            f"{name} = {self.parameters[name].at(i)}" for name, i in place.items() if name in self.parameters
        )

    @contextmanager
    def blame(self, key: Key, place: Place | None = None, file: str | None = None) -> Iterator[None]:
        """Turn what goes wrong inside into an InputError that names the file and the key."""
        try:
            yield
        except ValueError as error:
            if isinstance(error, LocatedInputError):
                raise
            where = key_text((*key, *getattr(error, "key", ())))
            values = f" (at {self.label(place)})" if place and self.label(place) else ""
            message = str(error) if str(error).endswith((".", "?")) else f"{error}."
            path = self.files.path(file) if file else self.name
            raise LocatedInputError(
                f"{path}: {where}{values}: {message}" if where else f"{path}{values}: {message}"
            ) from None


class LocatedInputError(InputError):
    """Bad input whose file and key are already named."""


class Section(Generic[Typed]):
    """The table at `key`. The value at `include` below it may name a file, or be a table that includes one."""

    def __init__(
        self, source: Source, key: Key, table: Any, build: Callable[[Any, Context], Typed], include: Key | None = None
    ) -> None:
        self.key, self.table = key, table
        self._source, self._build, self._include = source, build, include
        self._typed: dict[tuple[int, ...], Typed] = {}
        self._names: dict[str, set[str]] = {}
        with source.blame(key):
            self._names[""] = source.axes_in(source.design_frequency)
            source.axes_in(table)
        for part, value in table.items() if isinstance(table, dict) else [("*", table)]:
            self._names[part] = source.axes_in(value)
        if (file := self._file_name()) is not None:
            part = str(include[0]) if include else "*"
            for place in places({name: range(len(source.parameters[name])) for name in source.axes_in(file)}):
                name = str(substitute(file, self._source.values(place)))
                with source.blame((*key, *(include or ()))):
                    content = source.included(name)
                if include == ("scene",) and not any(map((content | self._own_keys()).get, _SURFACES)):
                    empty = f"{source.files.path(name)} holds no walls and no other surface, so this is free space."
                    warnings.warn(f"{empty} If that is meant, leave the key scene out.", ModelWarning, 2)
                with source.blame((), file=name):
                    self._names[part] = self._names.get(part, set()) | source.axes_in(content)
        self.axes = self.axes_of(*self._names)

    def axes_of(self, *keys: str) -> tuple[str, ...]:
        """The named axes that feed some keys of this table."""
        used = set().union(*(self._names.get(key, ()) for key in ("", *keys)))
        return tuple(name for name in self._source.parameters if name in used)

    def at(self, place: Place) -> Typed:
        """The typed table at a place. An axis that the place leaves out is at its first value."""
        indices = tuple(place.get(name, 0) for name in self.axes)
        if (typed := self._typed.get(indices)) is None:
            if len(self._typed) > _REMEMBERED:
                self._typed.clear()
            typed = self._typed[indices] = self._validate(dict(zip(self.axes, indices, strict=True)))
        return typed

    def variants(self, limit: int = _CHECKED) -> Iterator[tuple[dict[str, int], Typed]]:
        """The typed table at all of its places, or at a sample of them if there are very many."""
        sizes = {name: len(self._source.parameters[name]) for name in self.axes}
        return ((place, self.at(place)) for place in combinations(sizes, limit))

    @property
    def tables(self) -> list[Typed]:
        """The `variants` without their places."""
        return [table for _, table in self.variants()]

    @contextmanager
    def blame(self, place: Place, *key: str | int) -> Iterator[None]:
        """Name this section, or the file that it includes, in what goes wrong inside."""
        place = {name: place.get(name, 0) for name in self.axes}
        try:
            yield
        except LocatedInputError:
            raise
        except ValueError as error:
            below, file, include = (*key, *getattr(error, "key", ())), self._file_name(), self._include or ()
            inside = file is not None and below[: len(include)] == include
            inside = inside and not set(below[len(include) :][:1]) & self._own_keys().keys()
            name = str(substitute(file, self._source.values(place))) if inside else None
            with self._source.blame(below[len(include) :] if inside else (*self.key, *below), place, name):
                raise ValueError(str(error)) from None

    def written(self) -> Any:
        """The table with its file put in place, unless an axis chooses the file."""
        file = self._file_name()
        return self.table if file is None or "$" in file else self._with_file(self.table, file)

    def _includer(self) -> Any:
        value = self.table
        for part in self._include or ():
            value = value.get(part) if isinstance(value, dict) else None
        return None if self._include is None else value

    def _file_name(self) -> str | None:
        name = value.get("include") if isinstance(value := self._includer(), dict) else value
        if not isinstance(name, str):
            return None
        # An axis of tables may hold the table itself in place of a file's name.
        first = substitute(name, self._source.values(dict.fromkeys(self._source.axes_in(name), 0)))
        return None if isinstance(first, dict) else name

    def _own_keys(self) -> dict[str, Any]:
        """What stands beside `include`, and replaces the file's keys."""
        value = self._includer()
        return {key: item for key, item in value.items() if key != "include"} if isinstance(value, dict) else {}

    def _with_file(self, table: Any, name: str) -> Any:
        content = self._source.included(name) | self._own_keys()
        return {**table, self._include[0]: content} if self._include else content

    def _validate(self, place: Place) -> Typed:
        values, table, wavelength = self._source.values(place), self.table, None
        if self._source.design_frequency is not None:
            with self._source.blame(("design_frequency",), place):
                wavelength = SPEED_OF_LIGHT / radio_frequency(substitute(self._source.design_frequency, values))
        with self.blame(place):
            if (file := self._file_name()) is not None:
                table = self._with_file(table, str(substitute(file, values)))
            return self._build(substitute(table, values), Context(self._source.files, wavelength))


def radio_frequency(value: Any) -> float:
    """A frequency in Hz. One below a kilohertz is taken for a forgotten unit."""
    frequency = parse_quantity(value, "frequency")
    if not 1e3 <= frequency <= 1e13:
        raise KeyFault(f'{frequency:g} Hz is outside 1 kHz to 10 THz. A bare number is in Hz; write "2.45 GHz"')
    return frequency
