"""A deck as a structure for the solvers, and the feed that its TL and NT cards make."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcmimo.antennas.feed import Feed, TwoPort
from hpcmimo.antennas.geometry import Gap, Load, Structure, Wire
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.formats.nec.cards import Card, read_cards
from hpcmimo.formats.nec.runs import NecRun, read_geometry, read_runs
from hpcmimo.formats.nec.segments import Segments
from hpcmimo.formats.text import read_text

_LARGEST_FILE = 2**24
_MOST_GAPS = 1000  # sources and ends of networks
_MOST_LOADS = 10_000  # loaded segments


@dataclass(frozen=True, eq=False)
class Deck:
    """The structure has a port at each source, in the deck's order, and then at each other end of a network."""

    structure: Structure
    feed: Feed
    lines: dict[str, list[int]] = field(compare=False)  # that each of the wires, ports and loads comes from
    cautions: tuple[str, ...] = field(compare=False)

    def reworded(self, message: str) -> str:
        """A solver's message, with the deck's lines in place of `wires[2]` and the like."""
        nouns = {"wires": "wire", "ports": "terminal", "loads": "load"}
        return re.sub(
            r"\b(wires|ports|loads)\[(\d+)\]",
            lambda match: f"the {nouns[match[1]]} of line {self.lines[match[1]][int(match[2])]}",
            message,
        )


def read_deck(path: Path, drop_ground: bool = False, run: int | None = None) -> Deck:
    """Read a deck. `run` chooses among its runs, from 0, where they differ in sources, loads, networks or ground."""
    text = read_text(path, _LARGEST_FILE)
    try:
        return parse_deck(text, drop_ground, run)
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None


def parse_deck(text: str, drop_ground: bool = False, run: int | None = None) -> Deck:
    cards = list(read_cards(text))
    segments, end = read_geometry(cards)
    runs = read_runs(cards[end + 1 :])
    if (run or 0) >= len(runs):
        raise InputError(f"run = {run}, but the deck has the runs 0 to {len(runs) - 1}")
    chosen = runs[run or 0]
    ground, about_ground = _ground(cards[end], chosen, segments, drop_ground)
    cautions = [*chosen.cautions, *about_ground]
    if run is None and len(runs) > 1:
        cautions.append(
            f"the deck has {len(runs)} runs that differ in sources, loads, networks or ground. The first is used; "
            "choose one with run = 0, 1, …"
        )
    # Rounding makes ends that were turned meet exactly.
    segments.rows["ends"] = np.round(segments.rows["ends"], 12) + 0.0
    gaps, port_lines, feed = _terminals(chosen, segments)
    loads, conductivity = _loads(chosen, segments, cautions)
    wires, wire_lines = _wires(segments.rows, conductivity)
    structure = Structure(wires=wires, ports=gaps, loads=tuple(load for load, _ in loads), ground=ground)
    lines = {"wires": wire_lines, "ports": port_lines, "loads": [line for _, line in loads]}
    return Deck(structure, feed, lines, tuple(cautions))


def _ground(end: Card, run: NecRun, segments: Segments, drop: bool) -> tuple[bool, list[str]]:
    """Whether the wires are solved over a perfect ground, and a caution if one touches it otherwise than in NEC-2."""
    z = segments.rows["ends"][:, :, 2]
    standing = segments.rows["line"][(abs(z) < 1e-3 * _lengths(segments.rows)[:, None]).any(axis=1)][:1]
    joined = end.whole(0) == 1
    if drop:
        return False, [
            f"the wire of line {line} stood on the ground that was dropped, and now ends in the air. "
            "That is another antenna; give it radials"
            for line in standing[: int(joined)]
        ]
    remedy = "Write GN 1 for a perfect ground, or set drop_ground = true to solve the wires in free space"
    if run.ground and run.ground[0].whole(0) != 1:
        raise run.ground[0].fault(f"a lossy ground is not supported. {remedy}. A scene's floor does the reflecting")
    if joined and len(standing) and not run.ground:
        raise end.fault(f"joins the wire of line {standing[0]} to a ground, but there is none. {remedy}")
    return bool(run.ground), [
        f"the wire of line {line} touches the ground, and is joined to it although the deck does not say GE 1"
        for line in standing[: int(bool(run.ground) and not joined)]
    ]


def _lengths(rows: np.ndarray) -> Real:
    return np.linalg.norm(rows["ends"][:, 1] - rows["ends"][:, 0], axis=1)


def _gap(segments: Segments, index: int) -> Gap:
    """NEC-2 spreads a voltage over the whole of its segment."""
    start, end = segments.rows["ends"][index]
    length = math.dist(start, end)
    return Gap((start + end) / 2, (end - start) / length, length)


def _segment(card: Card, segments: Segments, tag_field: int) -> int:
    """The segment that a tag and the number after it name. In 4nec2 that may be a share of the wire, such as 50%."""
    tagged = segments.tagged(card, card.whole(tag_field))
    if share := re.fullmatch(r"(\d{1,3}(?:\.\d*)?)%", "".join(card.fields[tag_field + 1 : tag_field + 2])):
        number = max(1, math.ceil(float(share[1]) / 100 * len(tagged)))
    else:
        number = card.whole(tag_field + 1)
    return int(_numbered(card, tagged, number, number)[0])


def _numbered(card: Card, tagged: Index, first: int, last: int) -> Index:
    if not 1 <= first <= last <= len(tagged):
        named = f"segment {first}" if first == last else f"segments {first} to {last}"
        raise card.fault(f"names {named}, but that tag has the segments 1 to {len(tagged)}")
    return tagged[first - 1 : last]


def _terminals(run: NecRun, segments: Segments) -> tuple[tuple[Gap, ...], list[int], Feed]:
    if not run.sources:
        raise InputError("there is no EX card. Each voltage source is a port, and the antenna needs one")
    if len(run.sources) + 2 * len(run.networks) > _MOST_GAPS:
        raise InputError(f"a deck may have {_MOST_GAPS:,} sources and ends of networks")
    gaps: dict[int, tuple[Gap, int]] = {}
    for card in run.sources:
        if card.whole(0) not in (0, 5, 6):
            raise card.fault(f"type {card.whole(0)} is a wave or a free current, not a port. Use type 0, a voltage")
        if (index := _segment(card, segments, 1)) in gaps:
            raise card.fault(f"feeds the same segment as line {gaps[index][1]}. Remove one")
        gap = _gap(segments, index)
        # A discontinuity of the current's slope lies at the segment's first end, and has no width of its own.
        gaps[index] = (
            Gap(segments.rows["ends"][index, 0].copy(), gap.direction) if card.whole(0) == 5 else gap,
            card.line,
        )
    parts = []
    for card in run.networks:
        ends = [_segment(card, segments, tag_field) for tag_field in (0, 2)]
        for index in ends:
            gaps.setdefault(index, (_gap(segments, index), card.line))
        first, second = map(list(gaps).index, ends)
        a, b, c = (complex(*card.numbers(i, i + 2)) for i in (4, 6, 8))
        if card.name == "NT":
            parts.append(TwoPort(first, second, (a, b, c)))
            continue
        if abs(a.real) < 1e-9 or a.imag < 0:
            raise card.fault("needs a characteristic impedance, and a length that is not negative")
        length = a.imag or math.dist(*(_gap(segments, index).position for index in ends))
        parts.append(TwoPort(first, second, (b, 0j, c), a.real, length))
    found, lines = zip(*gaps.values(), strict=True)
    return found, list(lines), Feed(len(run.sources), len(gaps), tuple(parts))


def _loads(run: NecRun, segments: Segments, cautions: list[str]) -> tuple[list[tuple[Load, int]], Real]:
    """The lumped loads with their lines, and each segment's conductivity."""
    loads: list[tuple[Load, int]] = []
    loss = np.zeros(segments.count)  # 1/√σ, to which the skin resistance is proportional, so that cards add
    cell = segments.cell or segments.count
    written = np.zeros(segments.count, int)
    for card in run.loads:
        tagged = segments.tagged(card, card.whole(1))
        if "%" in "".join(card.fields[2:3]):
            chosen: Index = np.array([_segment(card, segments, 1)])
        else:
            first, last = card.whole(2), card.whole(3)
            chosen = _numbered(card, tagged, first, last or first) if first or last else tagged
        written[chosen] += 1
        chosen = (chosen[chosen < cell] + np.arange(0, segments.count, cell)[:, None]).ravel()
        if card.whole(0) == 5:
            if card.number(4) <= 0 or card.number(5) not in (0, 1):
                raise card.fault("needs a positive conductivity. A magnetic wire is not supported")
            loss[chosen] += card.number(4) ** -0.5
        elif len(loads) + len(chosen) > _MOST_LOADS:
            raise card.fault(f"a deck may have {_MOST_LOADS:,} loaded segments")
        else:
            loads += [(_load(card, _gap(segments, index)), card.line) for index in chosen]
    if np.ptp(written.reshape(-1, cell), axis=0).any():
        cautions.append(
            "the structure is symmetric by GR or GX and its LD cards are not. As in NEC-2, every copy has the loads "
            "of the original, and no others. Copy with GM to load them differently"
        )
    with np.errstate(divide="ignore", over="ignore"):
        return loads, loss**-2.0


def _load(card: Card, gap: Gap) -> Load:
    kind, (r, inductance, capacitance) = card.whole(0), card.numbers(4, 7)
    if r < 0:
        raise card.fault("a negative resistance is gain. Give 0 ohm or more")
    if kind == 4:
        return Load(gap, complex(r, inductance))
    if kind == 6:  # 4nec2's trap, whose first value is the coil's Q
        if inductance <= 0 or capacitance <= 1e-20:
            raise card.fault("a trap needs an inductance and a capacitance")
        r = (r or 100) * math.sqrt(inductance / capacitance)
    elif kind not in (0, 1, 2, 3):
        raise card.fault(f"type {kind}{', insulation,' * (kind == 7)} is not supported. Types 0 to 6 are")
    length = (gap.width or 0) if kind in (2, 3) else 1
    parts = [value * length if abs(value) > 1e-20 else None for value in (r, inductance, capacitance)]
    return Load(gap, parts[0], parts[1], parts[2], parallel=kind in (1, 3, 6))


def _wires(rows: np.ndarray, conductivity: Real) -> tuple[tuple[Wire, ...], list[int]]:
    """Runs of like segments. Every end of a segment is kept as a point, since NEC-2 joins wires at any of them."""
    ends = rows["ends"]
    apart = np.linalg.norm(ends[1:, 0] - ends[:-1, 1], axis=1) > 1e-6 * _lengths(rows)[1:]
    for values in (rows["radius"], rows["tag"], conductivity):
        apart |= values[1:] != values[:-1]
    apart |= rows["line"][1:] != rows["line"][:-1]
    starts = np.flatnonzero(np.r_[True, apart])
    wires = (
        Wire(np.vstack([ends[i:j, 0], ends[j - 1, 1]]), float(rows["radius"][i]), float(conductivity[i]))
        for i, j in zip(starts, [*starts[1:], len(rows)], strict=True)
    )
    return tuple(wires), rows["line"][starts].tolist()
