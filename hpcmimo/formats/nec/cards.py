"""The lines of a deck as cards with fields."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hpcmimo.errors import InputError
from hpcmimo.formats.nec.expressions import LONGEST, NAME, NUMBER, UNITS, evaluate

MOST_CARDS = 200_000
_LONGEST_LINE = 4 * LONGEST
_LARGEST = 1e30
# In 4nec2 a comment starts with an apostrophe, elsewhere with ! or #. A # before a digit is a wire gauge.
_COMMENT = re.compile(r"['‘’!]|//|#(?![0-9])|^#")
_PLAIN = re.compile(rf"[-+]?{NUMBER}")


@dataclass(frozen=True)
class Card:
    """Fields are counted from 0 and worked out when they are asked for, since unused ones may hold anything."""

    name: str
    line: int
    fields: tuple[str, ...]
    symbols: Mapping[str, float]  # those that its fields name

    def __str__(self) -> str:
        return f"{self.name} on line {self.line}"

    def fault(self, message: str) -> InputError:
        return InputError(f"line {self.line}: {self.name}: {message}")

    def number(self, index: int) -> float:
        """A field that is left out is 0."""
        text = self.fields[index] if index < len(self.fields) else "0"
        try:
            value = float(text.replace("d", "e")) if _PLAIN.fullmatch(text) else evaluate(text, self.symbols)
        except ValueError as error:
            raise self.fault(f"field {index + 1}: {error}") from None
        if abs(value) > _LARGEST:
            raise self.fault(f'field {index + 1}: "{text:.40}" is beyond {_LARGEST:g}')
        return value

    def numbers(self, start: int, stop: int) -> list[float]:
        return [self.number(index) for index in range(start, stop)]

    def whole(self, index: int) -> int:
        """A count, a tag or a type. The result of an expression is rounded, as in 4nec2."""
        value = self.number(index)
        if abs(value) > 2**31 or (value % 1 and _PLAIN.fullmatch(self.fields[index])):
            raise self.fault(
                f"field {index + 1} must be a whole number below 2³¹, not {value:g}. Write 0 for a blank field"
            )
        return round(value)


def read_cards(text: str) -> Iterator[Card]:
    """The cards up to EN, without comments and with the SY cards applied."""
    lines = list(_statements(text))
    decimal_commas = not any("." in rest for _, _, rest in lines)
    symbols: dict[str, float] = {}
    for number, name, rest in lines:
        try:
            if name == "SY":
                _define(rest, symbols)
                continue
            fields = _fields(name, rest, symbols, decimal_commas)
        except ValueError as error:
            raise InputError(f"line {number}: {name}: {error}") from None
        named = {word: symbols[word] for word in re.findall(NAME, rest) if word in symbols} if symbols else {}
        yield Card(name, number, fields, named)


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    count = 0
    for number, line in enumerate(text.split("\n"), 1):
        line = _COMMENT.split(line.strip(), maxsplit=1)[0].strip(' \t,;"')
        name = line[:2].upper()
        if name == "EN":
            return
        if name in ("", "CM", "CE"):
            continue
        if (count := count + 1) > MOST_CARDS or len(line) > _LONGEST_LINE:
            raise InputError(f"line {number}: a deck may have {MOST_CARDS:,} cards of {_LONGEST_LINE:,} characters")
        yield number, name, line[2:].lower().replace("−", "-").replace("µ", "u").replace("μ", "u")


def _outside_brackets(text: str, separator: str) -> list[str]:
    """The text cut at each match of `separator` that no bracket encloses."""
    parts, start, depth = [], 0, 0
    for match in re.finditer(rf"[()]|{separator}", text):
        depth += (match[0] == "(") - (match[0] == ")")
        if depth <= 0 and match[0] not in ("(", ")"):
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]


def _define(text: str, symbols: dict[str, float]) -> None:
    for definition in filter(str.strip, _outside_brackets(text, "[,;]")):
        name, equals, expression = definition.partition("=")
        if not equals or not re.fullmatch(NAME, name.strip()):
            raise ValueError(f'"{definition.strip():.40}" is not NAME=VALUE. Write decimals with a point')
        symbols[name.strip()] = evaluate(expression.strip(), symbols)


def _fields(name: str, text: str, symbols: Mapping[str, float], decimal_commas: bool) -> tuple[str, ...]:
    text = " ".join(text.split()).strip(" ,;")
    # Full columns of a fixed format run into each other, and an expression may have spaces round its operators.
    text = re.sub(r"(?<=\d[ed][-+]\d\d)(?=-[\d.])", " ", text)
    text = re.sub(r" ([-+]) | ?([*/^]) ?", lambda match: match[1] or match[2], text)
    if name != "GS":  # whose factor may be a bare unit
        text = re.sub(r"(?<=[\d.]) ([a-z]+)\b", lambda m: m[1] if m[1] in UNITS.keys() - symbols else m[0], text)
    words = re.split(r" ?; ?| ", text)
    if decimal_commas and len(words) > 2 and "," not in words[0] + words[1]:
        pointed = [word.replace(",", ".") for word in words]
        if all(
            "," not in old or re.fullmatch(r"[-+]?\d+\.\d+[-+\w]*", new)
            for old, new in zip(words, pointed, strict=True)
        ):
            text = " ".join(pointed)
    fields = _outside_brackets(text, r" ?[,;] ?| ") if text else []
    if "" in fields:
        raise ValueError("programs differ on what an empty field means. Write 0 in it, or remove the separator")
    most = 9 if name[0] == "G" and name not in ("GN", "GD") else 10
    if len(fields) > most and _is_value(fields[most], symbols):
        raise ValueError(f"has more than {most} fields. Write decimals with a point, and expressions without spaces")
    return tuple(fields[:most])


def _is_value(text: str, symbols: Mapping[str, float]) -> bool:
    """Whether what follows the last field is more data, and neither padding nor a remark."""
    try:
        return evaluate(text, symbols) != 0
    except ValueError:
        return False
