"""CSV for spreadsheets, in which a user's text stays text."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import TextIO

import numpy as np

_ROWS = 2**13
# A spreadsheet in another locale splits at semicolons or tabs, so a formula could start after one of those too.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[-=+@＝＋－＠])')
_NUMBER_OR_DATE = re.compile(r"(?![1-9]\d{0,14}$)\s*\d[-\d\s.,:/eE%]*")


def text_cell(text: str) -> str:
    """Quoted, and with an apostrophe before what would be run as a formula or be rewritten as a number or a date."""
    text = f"'{text}" if _NUMBER_OR_DATE.fullmatch(text) else _FORMULA.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if text else ""


def write_csv(file: TextIO, parts: Iterable[Mapping[str, np.ndarray]], decimal_comma: bool = False) -> int:
    """Write blocks of columns under one header, and return the number of rows. NaN is an empty cell."""
    separator, count = ";" if decimal_comma else ",", 0
    for columns in parts:
        if not count:
            names = (name if re.fullmatch(r"[^\W\d]\w*", name) else text_cell(name) for name in columns)
            file.write(separator.join(names) + "\n")
        rows = len(next(iter(columns.values())))
        for start in range(0, rows, _ROWS):
            cells = (_cells(column[start : start + _ROWS], decimal_comma) for column in columns.values())
            file.write("\n".join(map(separator.join, zip(*cells, strict=True))) + "\n")
        count += rows
    return count


def _cells(values: np.ndarray, decimal_comma: bool) -> list[str]:
    if values.dtype.kind in "iub":
        return [str(value).lower() for value in values.tolist()]
    if values.dtype.kind != "f":
        quoted = {text: text_cell(str(text)) for text in set(values.tolist())}
        return [quoted[text] for text in values.tolist()]
    # Coordinates repeat, and finding that out is quicker than spelling each number anew.
    distinct, inverse = np.unique(values, return_inverse=True)
    spelt = ["" if math.isnan(value) else repr(value).removesuffix(".0") for value in distinct.tolist()]
    return np.array([text.replace(".", ",") for text in spelt] if decimal_comma else spelt, object)[inverse].tolist()
