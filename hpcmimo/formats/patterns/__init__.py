"""Far-field patterns, from the files of solvers, vendors and test chambers."""

import re
from collections.abc import Sequence
from pathlib import Path

from hpcmimo.antennas.measured import Patterns
from hpcmimo.errors import InputError
from hpcmimo.formats.patterns import cst, feko, hfss, remcom, table, vendors
from hpcmimo.formats.patterns.ports import PatternOptions, patterns_of
from hpcmimo.formats.patterns.samples import PatternFile
from hpcmimo.formats.text import read_text

__all__ = ["PatternOptions", "read_patterns"]

_LARGEST_FILE = 2**28
_THREE_NUMBERS = r"[-+.0-9e]{1,30}(?:[ \t,;]{1,30}[-+.0-9e]{1,30}){2}[ \t,;]*\n"
# What the start of each format looks like. A file that shows none of these signs is judged by its name.
_SIGNS = {
    ".ffs": r"cst farfield source file",
    ".ffe": r"^##file type",
    ".uan": r"^\W{0,9}begin_<parameters>",
    ".msi": r"^\W{0,9}horizontal[ \t,;:]{0,30}[0-9]{0,9}[ \t,;]*$",
    ".cst": r"\[deg\.\].{0,80}abs\(",
    ".ffd": rf"\A[ \t\n]*{_THREE_NUMBERS}[ \t\n]*{_THREE_NUMBERS}",
    ".csv": r"^(?!#).{0,200}(theta|θ)",
    ".ant": r"\A[ \t\n]*([-+.,0-9]{1,30}[ \t\n]+){100}",
}


def read_patterns(paths: Sequence[Path], options: PatternOptions | None = None) -> Patterns:
    """The patterns of one antenna. Files at the same frequency are its ports, in their order."""
    options = options or PatternOptions()
    files = [_read(path, options.matched) for path in paths]
    try:
        return patterns_of(files, options)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}.") from None


def _read(path: Path, matched: bool) -> PatternFile:
    text = read_text(path, _LARGEST_FILE)
    start = text[: 2**13].lower()
    form = next((form for form, sign in _SIGNS.items() if re.search(sign, start, re.MULTILINE)), path.suffix.lower())
    try:
        match form:
            case ".ffs":
                return cst.parse_ffs(text, matched)
            case ".cst" if "abs(" in start:
                return cst.parse_export(text)
            case ".ffd":
                return hfss.parse_ffd(text)
            case ".ffe":
                return feko.parse_ffe(text)
            case ".uan":
                return remcom.parse_uan(text)
            case ".msi" | ".pln":
                return vendors.parse_msi(text)
            case ".ant":
                return vendors.parse_ant(text)
            case ".csv":
                return table.parse_patterns(hfss.with_one_row_for_each_direction(text))
        raise InputError(
            "is no pattern that can be read. Give a table with the columns theta and phi, CST's text export, "
            "or a file of the kind .ffs, .ffd, .ffe, .uan, .msi, .pln or .ant"
        )
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
