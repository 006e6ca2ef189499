"""The order of a deck: geometry up to GE, and then the sources, loads, networks and ground of each run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from hpcmimo.errors import InputError
from hpcmimo.formats.nec.cards import MOST_CARDS, Card
from hpcmimo.formats.nec.segments import Segments

_GEOMETRY = {
    "GA": Segments.arc,
    "GH": Segments.helix,
    "GM": Segments.move,
    "GR": Segments.rotate,
    "GX": Segments.reflect,
    "GS": Segments.scale,
}
_GROUPS = {"EX": "sources", "LD": "loads", "TL": "networks", "NT": "networks", "GN": "ground"}
_EXECUTING = ("XQ", "RP", "NE", "NH")
_PRINTING = ("PT", "PQ", "PL", "PS")  # these alone do not end a group of cards
_IGNORED = ("FR", "EK", "KH", "CP", "WG", "GD")  # GD only shapes the patterns over a GN's ground
_PATCHES = 'surface patches are not supported. Model the surface as a grid of wires, or use kind = "mesh"'
_REFUSED = dict.fromkeys(("SP", "SM", "SC"), _PATCHES) | {
    "GF": "a Green's function file cannot be read. Put the wires that it was made from in the deck",
    "GC": "must follow a GW whose radius is 0",
}


@dataclass(frozen=True)
class NecRun:
    """The cards that are in force when NEC-2 solves."""

    sources: tuple[Card, ...] = ()
    loads: tuple[Card, ...] = ()
    networks: tuple[Card, ...] = ()
    ground: tuple[Card, ...] = ()
    cautions: tuple[str, ...] = field(default=(), compare=False)

    def content(self) -> list[tuple[str, tuple[str, ...]]]:
        """What tells two runs apart."""
        return [(card.name, card.fields) for card in (*self.sources, *self.loads, *self.networks, *self.ground)]


def read_geometry(cards: Sequence[Card]) -> tuple[Segments, int]:
    """The segments, and the index of the GE card."""
    segments, taper = Segments(), None
    for index, card in enumerate(cards):
        if card.name == "GE":
            if not segments.count:
                raise card.fault("no wire stands above it")
            return segments, index
        if card.name == "GW":
            following = cards[index + 1 : index + 2]
            taper = next((c for c in following if c.name == "GC" and not card.number(8)), None)
            segments.wire(card, taper)
        elif card.name in _GEOMETRY:
            _GEOMETRY[card.name](segments, card)
        elif card is not taper:
            raise _misplaced(card, "must come after the GE that ends the geometry")
    raise InputError("there is no GE card, which ends the geometry of a NEC-2 deck")


def read_runs(cards: Iterable[Card]) -> list[NecRun]:
    """The different runs. A deck that asks for no output, as 4nec2 writes them, runs once at its end."""
    runs: list[NecRun] = []
    groups: dict[str, list[Card]] = {name: [] for name in _GROUPS.values()}
    cautions: list[str] = []
    unused: set[str] = set()  # the groups that no run has had yet
    last, used = "", 0

    def execute() -> None:
        nonlocal used
        if (used := used + sum(map(len, groups.values()))) > 2 * MOST_CARDS:
            raise InputError(f"the runs of a deck may use {2 * MOST_CARDS:,} cards in all")
        run = NecRun(**{name: tuple(group) for name, group in groups.items()}, cautions=tuple(cautions[-10:]))
        if not runs or run.content() != runs[-1].content():
            runs.append(run)
        unused.clear()
        cautions.clear()

    for card in cards:
        if group := _GROUPS.get(card.name, ""):
            if group != last and group in unused and groups[group] and group != "ground":
                cautions.append(
                    f"{card} replaces the cards from line {groups[group][0].line}, as in NEC-2, because other cards "
                    "stand between them. Put them together if all are meant"
                )
            cancels = card.whole(1 if group == "networks" else 0) == -1
            if group != last or cancels or group == "ground":
                groups[group] = []
            groups[group] += [] if cancels else [card]
            unused.add(group)
        elif card.name == "NX":
            if not groups["sources"]:
                raise card.fault("starts another structure, and the first has no EX card. Each port needs one")
            cautions.append(f"{card} starts another structure. Only the first is read")
            break
        elif card.name in _EXECUTING:
            if unused and groups["sources"]:
                execute()
        elif card.name not in (*_PRINTING, *_IGNORED):
            raise _misplaced(card, "must come before the GE that ends the geometry")
        last = last if card.name in _PRINTING else group
    if unused or not runs:
        execute()
    return [replace(run, cautions=(*run.cautions, *cautions[-1:])) for run in runs]


def _misplaced(card: Card, where: str) -> InputError:
    known = (*_GEOMETRY, "GW", "GE", *_GROUPS, *_EXECUTING, *_PRINTING, *_IGNORED)
    unknown = "is not a NEC-2 card. Start a comment with CM or an apostrophe"
    return card.fault(_REFUSED.get(card.name, where if card.name in known else unknown))
