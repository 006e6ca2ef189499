"""The typed tables of a job."""

import difflib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpcmimo.constants import Real
from hpcmimo.job.antenna import Antenna, validate_antenna
from hpcmimo.job.axes import Parameter, parse_axis, parse_parameter
from hpcmimo.job.capacity import Capacity, Output
from hpcmimo.job.channel import CHANNELS
from hpcmimo.job.document import override
from hpcmimo.job.ends import End, Receiver, Transmitter
from hpcmimo.job.fields import (
    Context,
    Count,
    Key,
    KeyFault,
    Table,
    Whole,
    check_keys,
    suggestion,
    validate,
    validate_choice,
)
from hpcmimo.job.files import Files, plain
from hpcmimo.job.front_end import designed_at
from hpcmimo.job.model import Channel
from hpcmimo.job.place import PlaceTable
from hpcmimo.job.placement import Placement, hung, is_off_origin
from hpcmimo.job.sections import Place, Section, Source, radio_frequency
from hpcmimo.job.units import parse_quantity
from hpcmimo.job.whole_link import WholeLink

_TABLES = ("sweep", "tx", "rx", "channel", "capacity")
SWEEP_KEYS = ("frequency", "trials", "seed")
_VALIDATED = 4096  # variants of one table; a fault in any other fails its tile
TRANSMITTER = "transmitter"


class Draws(Table):
    trials: Count | None = None
    seed: Annotated[Whole, Field(lt=2**128)] = 0


@dataclass(frozen=True)
class Station:
    """The two sections of one end of the link."""

    end: Section[Any]
    antenna: Section[Antenna]


@dataclass(frozen=True)
class Case:
    """The job's typed tables at one value of every named axis, in SI units.

    The places in `tx` and `rx` are where paths start and end: those that the job gives, plus the placements' offsets,
    and moved out of the walls to their `side`.
    """

    tx: Transmitter
    tx_antenna: Antenna
    rx: Receiver
    rx_antenna: Antenna
    channel: Channel
    capacity: Capacity
    tx_placement: Placement
    rx_placement: Placement


class Tables:
    """The tables of a job, each valid by itself, and what they say at each place of the sweep."""

    frequencies: Real  # Hz
    solved_frequencies: Real  # those, and then the design frequencies of matching networks that are not among them
    trials: int | None
    seed: int

    def __init__(
        self, tables: Mapping[str, Any], overrides: Mapping[str, Any] | None, folder: str | os.PathLike[str], name: str
    ) -> None:
        self.source = source = Source(name, Files(Path(folder)))
        with source.blame(()):
            document = plain(tables)
            for key, value in (overrides or {}).items():
                override(document, key, value, self._include)
            check_keys(document, ("design_frequency", *_TABLES, "output", "place"))
            _without_antennas(document)
            for table in _TABLES:
                if table not in document:
                    raise KeyFault(f"is missing. Add a [{table}] table", table)
        self._document = document
        with source.blame(("sweep",)):
            self._read_sweep(document["sweep"])
        only = float(self.frequencies[0]) if len(self.frequencies) == 1 else None
        source.design_frequency = document.get("design_frequency", only)
        listed = isinstance(document["tx"], list) and document["tx"]
        tables_of_tx = {("tx", i): table for i, table in enumerate(listed)} if listed else {("tx",): document["tx"]}
        self.transmitters = [self._station(key, table, Transmitter) for key, table in tables_of_tx.items()]
        self.receiver = self._station(("rx",), document["rx"], Receiver)
        channel = partial(validate_choice, CHANNELS, "model")
        self.channel: Section[Channel] = Section(source, ("channel",), document["channel"], channel, ("scene",))
        self.capacity = Section(source, ("capacity",), document["capacity"], partial(validate, Capacity))
        with source.blame(("output",)):
            self.output = validate(Output, document.get("output", {}), Context(source.files))
        with source.blame(("place",)):
            self.place_table = validate(PlaceTable, document.get("place", {}), Context(source.files))
        self._check_axes()
        for section in self.sections():
            list(section.variants(_VALIDATED))
        # The ends, of "tx" and "rx", whose paths start at the centre of the metal. That holds along every axis.
        self.off_origin = {
            side
            for side, stations in (("tx", self.transmitters), ("rx", [self.receiver]))
            if is_off_origin((x for s in stations for _, x in s.antenna.variants(_VALIDATED)), self.frequencies.max())
        }
        ends = (end for s in (*self.transmitters, self.receiver) for _, end in s.end.variants(_VALIDATED))
        designs = sorted({frequency for end in ends for frequency in designed_at(end.matching)})
        added = [frequency for frequency in designs if abs(self.frequencies / frequency - 1).min() > 1e-9]
        self.solved_frequencies = np.r_[self.frequencies, added]
        self.design_indices = list(map(self.index_of, designs))

    @property
    def parameters(self) -> dict[str, Parameter]:
        return self.source.parameters

    @property
    def axis_sizes(self) -> dict[str, int]:
        """The length of each named axis, and the number of transmitters if there are several."""
        sizes = {name: len(parameter) for name, parameter in self.parameters.items()}
        return sizes | ({TRANSMITTER: len(self.transmitters)} if len(self.transmitters) > 1 else {})

    @property
    def receiver_sizes(self) -> dict[str, int]:
        """The length of each dimension of the receivers' positions."""
        return self.receiver.end.at({}).sizes

    @cached_property
    def split(self) -> set[str]:
        """The ends, of "tx" and "rx", whose arrays may be cut into parts at some place of the sweep."""
        return {
            side
            for side, stations in (("tx", self.transmitters), ("rx", [self.receiver]))
            if any(c.splits(antenna) for s in stations for antenna in s.antenna.tables for c in self.channel.tables)
        }

    def index_of(self, frequency: float) -> int:
        """Where a design frequency stands among the solved ones."""
        return int(abs(self.solved_frequencies - frequency).argmin())

    def case(self, place: Place | None = None) -> Case:
        """The tables at an index along each named axis; the first, for an axis that is left out."""
        place = place or {}
        channel, ends, placements = self.channel.at(place), [], []
        for side, station in (("tx", self.station("tx", place)), ("rx", self.receiver)):
            end, antenna = station.end.at(place), station.antenna.at(place)
            placements.append(placement := Placement.of(end, antenna, channel, side in self.off_origin))
            end = end.moved(placement.offset) if placement.centre.any() else end
            if end.side:
                with station.end.blame(place):
                    end = hung(end, channel)
            ends.append((end, antenna))
        if any(placement.on_floor for placement in placements):
            channel = channel.over_ground
        return Case(*ends[0], *ends[1], channel, self.capacity.at(place), *placements)

    def station(self, side: str, place: Place) -> Station:
        """The end "tx" or "rx"."""
        return self.receiver if side == "rx" else self.transmitters[place.get(TRANSMITTER, 0)]

    def axes_of(self, side: str, *keys: str) -> set[str]:
        """The axes that feed some keys of "tx" or "rx"."""
        stations = [self.receiver] if side == "rx" else self.transmitters
        axes = {name for station in stations for name in station.end.axes_of(*keys)}
        axes |= {name for station in stations if "antenna" in keys for name in station.antenna.axes}
        return axes | ({TRANSMITTER} if len(stations) > 1 else set())

    def sections(self) -> Iterator[Section[Any]]:
        for station in (*self.transmitters, self.receiver):
            yield from (station.end, station.antenna)
        yield from (self.channel, self.capacity)

    def _include(self, key: Key, name: str) -> Any:
        return plain(self.source.included(name)) if key[-1] in ("scene", "antenna") else name

    def _read_sweep(self, sweep: Any) -> None:
        if not isinstance(sweep, dict) or "frequency" not in sweep:
            misspelt = difflib.get_close_matches("frequency", sweep if isinstance(sweep, dict) else [])
            if misspelt:
                raise KeyFault('unknown key. Did you mean "frequency"?', misspelt[0])
            raise KeyFault('is missing. Add frequency = "2.45 GHz", a list or a range', "frequency")
        for key in (key for key in SWEEP_KEYS if "$" in str(sweep.get(key))):
            raise KeyFault("cannot follow a named axis. Give its own values", key)
        with self.source.blame(("sweep", "frequency")):
            self.frequencies = parse_axis(sweep["frequency"], partial(parse_quantity, kind="frequency"))
            for frequency in (self.frequencies.min(), self.frequencies.max()):
                radio_frequency(float(frequency))
        draws = validate(Draws, {key: sweep[key] for key in SWEEP_KEYS[1:] if key in sweep}, Context(self.source.files))
        self.trials, self.seed = draws.trials, draws.seed
        for name in (key for key in sweep if key not in SWEEP_KEYS):
            with self.source.blame(("sweep", name)):
                if not name.isidentifier() or name.startswith("_"):
                    raise KeyFault("an axis is named by letters, digits and underscores, with a letter first")
                self.parameters[name] = parameter = parse_parameter(sweep[name])
                others = [
                    column for other in self.parameters.values() if other is not parameter for column in other.columns
                ]
                for column in parameter.columns.keys() & {*sweep, *others}:
                    raise KeyFault(f'"{column}" already names a parameter. Rename the key in these tables')

    def _station(self, key: Key, table: Any, model: type[End]) -> Station:
        with self.source.blame(key):
            check_keys(table, [*model.model_fields, "antenna"])
            if "antenna" not in table:
                raise KeyFault('is missing. Add one, such as antenna = { kind = "ideal" }', "antenna")
        placement = {name: value for name, value in table.items() if name != "antenna"}
        end = Section(self.source, key, placement, partial(validate, model))
        return Station(end, Section(self.source, (*key, "antenna"), table["antenna"], validate_antenna, ()))

    def _check_axes(self) -> None:
        used = {name for section in self.sections() for name in section.axes}
        for name in (name for name in self.parameters if name not in used):
            remedy = suggestion(name, SWEEP_KEYS, f'Use it in a text, such as spacing = "${name}", or remove it')
            with self.source.blame(("sweep", name)):
                raise KeyFault(f"this named axis is used nowhere. {remedy}")


def _without_antennas(document: dict[str, Any]) -> None:
    """A link that is given whole includes its antennas, so its ends need no table. A placeholder stands for each."""
    model = document["channel"].get("model") if isinstance(document.get("channel"), dict) else None
    if issubclass(CHANNELS.get(str(model).strip().lower(), Channel), WholeLink):
        for end in (document.setdefault(side, {}) for side in ("tx", "rx")):
            if isinstance(end, dict):
                end.setdefault("antenna", {"kind": "ideal"})
