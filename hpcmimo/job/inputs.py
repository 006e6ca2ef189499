"""Keys that name a file. Their value is the file's parsed content, so that is what a job's identity rests on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from hpcmimo.antennas.geometry import Gap, Surface
from hpcmimo.antennas.measured import Network, Patterns
from hpcmimo.channel.noise import NoiseData
from hpcmimo.constants import SPEED_OF_LIGHT
from hpcmimo.formats.mesh import read_mesh
from hpcmimo.formats.nec import Deck, read_deck
from hpcmimo.formats.patterns import PatternOptions, read_patterns
from hpcmimo.formats.points import PointList, read_points
from hpcmimo.formats.touchstone import read_noise, read_touchstone
from hpcmimo.job.fields import Context, KeyFault, Length, Table, listed, validate
from hpcmimo.job.units import parse_quantity


@dataclass(frozen=True, eq=False)
class ReadMesh:
    surface: Surface
    curves: dict[str, Gap]


def length_unit(name: Any, context: Context) -> float:
    """The value of a key `unit`, in m."""
    try:
        return parse_quantity(f"1 {name}", "length", context.wavelength)
    except ValueError:
        raise KeyFault(f'"{name}" is no unit of length. Use m, cm, mm, in or lambda', "unit") from None


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"must be the name of a file, not {value!r:.60}")
    return value


def _context(info: ValidationInfo) -> Context:
    assert isinstance(info.context, Context)
    return info.context


def _deck(value: Any, info: ValidationInfo) -> Deck:
    return _context(info).files.read(_name(value), read_deck, info.data.get("drop_ground"), info.data.get("run"))


def _read_mesh(path: Path, unit: float) -> ReadMesh:
    return ReadMesh(*read_mesh(path, unit))


def _mesh(value: Any, info: ValidationInfo) -> ReadMesh:
    return _context(info).files.read(_name(value), _read_mesh, _context(info).length_unit)


def _network(value: Any, info: ValidationInfo) -> Network:
    return _context(info).files.read(_name(value), read_touchstone)


def _patterns(value: Any, info: ValidationInfo, matched: bool = False) -> Patterns:
    names, context, keys = [_name(name) for name in listed(value) or [value]], _context(info), info.data
    centres = keys.get("phase_centres", ())
    frequency = SPEED_OF_LIGHT / context.wavelength if centres and context.wavelength else 0.0
    power, gain, polarizations = keys.get("pattern_power", 1.0), keys.get("gain"), keys.get("polarization", ())
    options = PatternOptions(power, centres, gain, polarizations, matched, frequency)
    return context.files.read_together(names, read_patterns, options)


DeckFile = Annotated[Deck, PlainValidator(_deck)]
MeshFile = Annotated[ReadMesh, PlainValidator(_mesh)]
TouchstoneFile = Annotated[Network, PlainValidator(_network)]
NoiseFile = Annotated[
    NoiseData, PlainValidator(lambda value, info: _context(info).files.read(_name(value), read_noise))
]
PatternFiles = Annotated[Patterns, PlainValidator(lambda value, info: _patterns(value, info))]
MatchedPatternFiles = Annotated[Patterns, PlainValidator(lambda value, info: _patterns(value, info, matched=True))]


class PointFile(Table):
    file: str
    unit: str = "m"
    z: Length | None = None


def listed_in_file(value: Any, context: Context) -> PointList:
    """The points of a file that is given by its name, or as a `PointFile`."""
    table = validate(PointFile, {"file": value} if isinstance(value, str) else value, context)
    return context.files.read(table.file, read_points, length_unit(table.unit, context), table.z, context.wavelength)
