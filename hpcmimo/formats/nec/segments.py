"""The geometry cards, as in part III of the NEC-2 manual: straight segments in the order in which NEC numbers them."""

import numpy as np

from hpcmimo.antennas.geometry import rotation_matrix
from hpcmimo.constants import Index, Real
from hpcmimo.formats.nec.cards import Card

MOST_SEGMENTS = 100_000
_MOST_WORK = 50 * MOST_SEGMENTS  # segments that all cards together may move or copy
_SEGMENT = np.dtype([("ends", float, (2, 3)), ("radius", float), ("tag", np.int64), ("line", np.int64)])


class Segments:
    """The structure so far."""

    def __init__(self) -> None:
        self._rows = np.zeros(MOST_SEGMENTS, _SEGMENT)
        self._work = 0
        self.count = 0
        self.cell = 0  # the segments that GR or GX repeated, while the structure has that symmetry; else 0

    @property
    def rows(self) -> np.ndarray:
        """With the fields `ends` (2, 3), `radius`, `tag`, and the `line` of the card that drew the segment."""
        return self._rows[: self.count]

    def wire(self, card: Card, taper: Card | None) -> None:
        """GW, with the GC that follows it if its radius is 0."""
        count = self._new(card, card.whole(1))
        ratio, *radii = taper.numbers(2, 5) if taper else [1.0, card.number(8), card.number(8)]
        if taper and (min(ratio, *radii) <= 0 or abs(np.log(ratio)) * count > 30):
            raise taper.fault("needs two positive radii, and a positive ratio of lengths that leaves every segment one")
        lengths = np.cumsum(np.r_[0, ratio ** np.arange(count)])[:, None]
        start, end = np.reshape(card.numbers(2, 8), (2, 3))
        radius = np.geomspace(radii[0], radii[1], count) if radii[0] != radii[1] else radii[0]
        self._draw(card, start + lengths / lengths[-1] * (end - start), radius)

    def arc(self, card: Card) -> None:
        """GA: about the origin in the plane y = 0, with angles from x towards z."""
        size, first, last, radius = card.numbers(2, 6)
        if abs(last - first) > 360.00001:
            raise card.fault("an arc spans at most 360 degrees")
        angles = np.radians(np.linspace(first, last, self._new(card, card.whole(1)) + 1))
        self._draw(card, size * np.c_[np.cos(angles), 0 * angles, np.sin(angles)], radius)

    def helix(self, card: Card) -> None:
        """GH: up the z axis, and left-handed if its length is negative."""
        pitch, length, a1, b1, a2, b2, radius = card.numbers(2, 9)
        if abs(pitch) <= 1e-9 * abs(length) or length == 0:
            raise card.fault("needs a spacing of turns and a length, in NEC-2's order of fields")
        along = np.linspace(0, 1, self._new(card, card.whole(1)) + 1)
        b1, b2 = (b1 or a1,) * 2 if a1 == a2 else (b1, b2 or a2)
        turn = 2 * np.pi * abs(length) / pitch * along
        x, y = (a1 + (a2 - a1) * along) * np.cos(turn), (b1 + (b2 - b1) * along) * np.sin(turn)
        self._draw(card, np.column_stack([*((x, y) if length > 0 else (y, x)), abs(length) * along]), radius)

    def move(self, card: Card) -> None:
        """GM: move, or copy, all segments from the first that has a tag."""
        copies, tag = card.whole(1), card.whole(8)
        if copies < 0:
            raise card.fault("the number of copies is negative")
        part = self._visit(card)[self.tagged(card, tag)[0] :]
        roll, pitch, yaw = card.numbers(2, 5)
        turn, shift = rotation_matrix(yaw, pitch, roll), np.array(card.numbers(5, 8))
        self.cell = 0 if copies or len(part) < self.count else self.cell
        if copies:
            self._repeat(card, part, copies, turn, shift, card.whole(0))
        else:
            part[:] = _moved(part, turn, shift, card.whole(0))

    def rotate(self, card: Card) -> None:
        """GR: the whole structure several times round z."""
        if (times := card.whole(1)) < 1:
            raise card.fault("the structure must occur at least once")
        self.cell = self.count
        self._repeat(card, self._visit(card), times - 1, rotation_matrix(360 / times), np.zeros(3), card.whole(0))

    def reflect(self, card: Card) -> None:
        """GX: mirror images along z, y and x, in that order."""
        digits, step = f"{card.whole(1):03d}", card.whole(0)
        if len(digits) > 3 or digits.strip("01"):
            raise card.fault("field 2 must be three digits for x, y and z, each 0 or 1")
        self.cell = self.count
        for axis in (axis for axis in (2, 1, 0) if digits[axis] == "1"):
            mirror = np.diag(np.where(np.arange(3) == axis, -1.0, 1.0))
            self._repeat(card, self._visit(card), 1, mirror, np.zeros(3), step)
            step *= 2

    def scale(self, card: Card) -> None:
        """GS."""
        if card.whole(0) or card.whole(1) or card.number(2) <= 0:
            raise card.fault("write GS 0 0 FACTOR with a positive factor. Programs differ on the first two fields")
        rows = self._visit(card)
        rows["ends"] *= card.number(2)
        rows["radius"] *= card.number(2)
        _check(card, rows)

    def tagged(self, card: Card, tag: int) -> Index:
        """The segments with a tag; all of them for the tag 0."""
        tags = self._visit(card, share=0.05)["tag"]
        found = np.flatnonzero((tags == tag) | (tag == 0))
        if not len(found):
            raise card.fault(f"no wire has the tag {tag}")
        return found

    def _visit(self, card: Card, share: float = 1.0) -> np.ndarray:
        self._work += int(share * self.count) + 100
        if self._work > _MOST_WORK:
            raise card.fault(f"the cards up to here handle more than {_MOST_WORK:,} segments in all")
        if not self.count:
            raise card.fault("no wire stands above it")
        return self.rows

    def _new(self, card: Card, count: int) -> int:
        if count < 1:
            raise card.fault("a wire needs at least one segment")
        if self.count + count > MOST_SEGMENTS:
            raise card.fault(f"makes {self.count + count:,} segments; a deck may have {MOST_SEGMENTS:,}")
        return count

    def _draw(self, card: Card, points: Real, radius: Real | float) -> None:
        rows = np.zeros(len(points) - 1, _SEGMENT)
        rows["ends"], rows["radius"] = np.stack([points[:-1], points[1:]], axis=1), radius
        rows["tag"], rows["line"] = card.whole(0), card.line
        _check(card, rows)
        self._append(rows)
        self.cell = 0

    def _repeat(self, card: Card, part: np.ndarray, copies: int, turn: Real, shift: Real, step: int) -> None:
        self._new(card, max(1, copies * len(part)))
        for _ in range(copies):
            part = _moved(part, turn, shift, step)
            self._append(part)
        _check(card, part)

    def _append(self, rows: np.ndarray) -> None:
        self._rows[self.count : self.count + len(rows)] = rows
        self.count += len(rows)


def _moved(rows: np.ndarray, turn: Real, shift: Real, step: int) -> np.ndarray:
    moved = rows.copy()
    moved["ends"] = rows["ends"] @ turn.T + shift
    moved["tag"] += step * (rows["tag"] != 0)
    return moved


def _check(card: Card, rows: np.ndarray) -> None:
    if rows["radius"].min() <= 0:
        raise card.fault("the wire's radius is missing or not positive. A GW of radius 0 needs a GC after it")
    ends = np.ascontiguousarray(rows["ends"])
    if max(ends.max(), -ends.min(), rows["radius"].max()) > 1e9:
        raise card.fault("a length is beyond 10⁹")
    if ((ends[:, 1] - ends[:, 0]) ** 2 @ np.ones(3)).min() < 1e-20:
        raise card.fault("a segment has no length")
