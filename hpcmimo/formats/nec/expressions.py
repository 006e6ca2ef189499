"""4nec2's arithmetic: symbols, functions of degrees, units and wire gauges. It is parsed here, never run as Python."""

import math
import re
from collections.abc import Callable, Mapping

LONGEST = 1000  # characters
DEEPEST = 50  # brackets, signs and powers inside each other

UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}
UNITS |= {"pf": 1e-12, "nf": 1e-9, "uf": 1e-6, "nh": 1e-9, "uh": 1e-6, "mh": 1e-3}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "sin": lambda x: math.sin(math.radians(x)),
    "cos": lambda x: math.cos(math.radians(x)),
    "tan": lambda x: math.tan(math.radians(x)),
    "atn": lambda x: math.degrees(math.atan(x)),
    "sqr": math.sqrt,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": lambda x: math.log(x),
    "log10": math.log10,
    "abs": abs,
    "sgn": lambda x: (x > 0) - (x < 0),
    "int": lambda x: round(x),
    "fix": math.trunc,
    "mod": math.fmod,
}
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][-+]?[0-9]+)?"
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"{NUMBER}|#[0-9]+|{NAME}|\S")


def evaluate(text: str, symbols: Mapping[str, float]) -> float:
    """The finite value of an expression in lower case, or a ValueError."""
    if len(text) > LONGEST:
        raise ValueError(f"an expression is longer than {LONGEST} characters")
    try:
        value = _Parser(text, symbols).whole()
    except (ArithmeticError, TypeError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f'"{text:.40}" has no finite value')
    return value


def _gauge_radius(digits: str) -> float:
    """Of American wire gauge (ASTM B258), in m. Gauge 00 counts as −1, and so on."""
    gauge = int(digits) or 1 - len(digits)
    return 0.127e-3 / 2 * 92 ** ((36 - gauge) / 39)


class _Parser:
    """Recursive descent: sum > product > signed power > atom."""

    def __init__(self, text: str, symbols: Mapping[str, float]) -> None:
        self._text, self._symbols, self._depth = text, symbols, 0
        self._ahead = ["", *reversed(_TOKEN.findall(text))]

    def whole(self) -> float:
        value = self._sum()
        self._expect("")
        return value

    def _take(self, *wanted: str) -> str | None:
        return self._ahead.pop() if self._ahead[-1] in wanted else None

    def _expect(self, wanted: str) -> None:
        if self._take(wanted) is None:
            raise self._unexpected()

    def _unexpected(self) -> ValueError:
        found = f'has an unexpected "{self._ahead[-1]:.40}"' if self._ahead[-1] else "is incomplete"
        return ValueError(f'"{self._text:.40}" {found}')

    def _sum(self) -> float:
        value = self._product()
        while sign := self._take("+", "-"):
            value += self._product() * (1 if sign == "+" else -1)
        return value

    def _product(self) -> float:
        """A unit multiplies all that stands before it, so that 1/2in is half an inch."""
        value = self._signed()
        while operator := self._take("*", "/", *UNITS):
            factor = UNITS[operator] if operator in UNITS else self._signed()
            value = value / factor if operator == "/" else value * factor
        return value

    def _signed(self) -> float:
        self._depth += 1
        if self._depth > DEEPEST:
            raise ValueError(f"an expression is nested more than {DEEPEST} deep")
        if sign := self._take("+", "-"):
            value = self._signed() * (1 if sign == "+" else -1)
        else:
            value = self._atom()
            while self._take("^"):  # from left to right, as in Basic
                sign = self._take("+", "-")
                value = _call(math.pow, value, self._atom() * (-1 if sign == "-" else 1))
        self._depth -= 1
        return value

    def _atom(self) -> float:
        if self._take("("):
            value = self._sum()
            self._expect(")")
            return value
        if not re.fullmatch(rf"{NUMBER}|#[0-9]+|{NAME}", self._ahead[-1]):
            raise self._unexpected()
        token = self._ahead.pop()
        if token[0] == "#":
            return _gauge_radius(token[1:])
        if token[0] in ".0123456789":
            return float(token.replace("d", "e"))
        if token in _FUNCTIONS and self._take("("):
            arguments = [self._sum()]
            while self._take(","):
                arguments.append(self._sum())
            self._expect(")")
            return _call(_FUNCTIONS[token], *arguments)
        for known in (self._symbols, UNITS, {"pi": math.pi}):
            if token in known:
                return known[token]
        raise ValueError(f'"{token:.40}" is no number, unit or function, and no SY card above defines it')


def _call(function: Callable[..., float], *arguments: float) -> float:
    try:
        return float(function(*arguments))
    except ValueError:
        raise ArithmeticError from None
