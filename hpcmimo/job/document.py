"""A job as the plain document that was written: `--set` overrides and `$name` parameters."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from hpcmimo.errors import InputError
from hpcmimo.job.fields import Key, KeyFault, suggestion
from hpcmimo.job.files import fold_key, plain

# Setting one form of a thing removes its other forms.
_RIVALS: dict[Key, tuple[str, ...]] = {
    ("rx", "position"): ("points", "grid"),
    ("rx", "points"): ("position", "grid"),
    ("rx", "grid"): ("position", "points"),
    ("capacity", "snr_db"): ("tx_power", "noise_figure"),
    ("capacity", "tx_power"): ("snr_db",),
}
_PARAMETER = re.compile(r"\$(?:\$|\{(\w+)\}|([^\W\d]\w*))")


def key_text(key: Key) -> str:
    """A key as a user would write it after --set."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else a text, so that `2 GHz` needs no quotes."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set {setting}: write KEY=VALUE, such as --set "sweep.frequency=2.4 GHz".')
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if re.search(r"\d\s*,\s*[-+.\d]", text) and not text.strip().startswith(("[", "{")):
            raise InputError(f"--set {setting}: the comma is ambiguous. Write a [list], or a decimal point.") from None
        if text.strip().startswith(("[", "{")):
            raise InputError(
                f'--set {setting}: not a TOML list or table. Quote its texts: ["2 GHz", "3 GHz"].'
            ) from None
        return key, text.strip()


def override(document: dict[str, Any], key: str, value: Any, include: Callable[[Key, str], Any]) -> None:
    """Set a dotted key. A file that is named on the way is replaced by its content, which `include` gives."""
    parts = [part.strip() for part in re.split(r"[.\[\]]+", key) if part.strip()] or [""]
    sweep = document.get("sweep")
    if len(parts) == 1 and isinstance(sweep, dict) and fold_key(parts[0], "sweep") in sweep:
        parts = ["sweep", *parts]
    table: Any = document
    walked: Key = ()
    for depth, text in enumerate(parts):
        if isinstance(table, list) and text.isdecimal() and int(text) < len(table):
            part: str | int = int(text)
        elif isinstance(table, dict):
            part = fold_key(text, str(walked[-1]) if walked else "")
            table.setdefault(part, {})
        else:
            has = f"the entries 0 to {len(table) - 1}" if isinstance(table, list) else "a value and no keys"
            raise InputError(f"--set {key}: {key_text(walked)} has {has}.")
        walked += (part,)
        if depth == len(parts) - 1:
            table[part] = plain(value, str(part))
            for rival in _RIVALS.get(walked, ()):
                table.pop(rival, None)
        elif isinstance(table[part], str):
            table[part] = include(walked, table[part])
        table = table[part]


def leaves(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Every scalar of a document with its key."""
    if isinstance(value, dict | list | tuple):
        for part, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*key, part))
    else:
        yield key, value


def names_in(value: Any, known: Mapping[str, Any]) -> set[str]:
    """The named axes that a part of a document uses."""
    texts = ((key, text) for key, text in leaves(value) if isinstance(text, str) and "$" in text)
    return {_name(match, known, key) for key, text in texts for match in _PARAMETER.finditer(text) if match[0] != "$$"}


def _name(match: re.Match[str], known: Mapping[str, Any], key: Key = ()) -> str:
    name = match[1] or match[2]
    fitting = [name] if name in known else [other for other in known if other.lower() == name.lower()]
    if len(fitting) != 1:
        remedy = suggestion(name, known) if known else f"Add {name} = [...] there"
        raise KeyFault(f"${name} is no named axis of [sweep]. {remedy}", *key)
    return fitting[0]


def substitute(value: Any, values: Mapping[str, Any]) -> Any:
    """A copy with each `$name` or `${name}` replaced. A text that is only the name becomes the value itself."""
    if isinstance(value, dict):
        return {key: substitute(item, values) for key, item in value.items()}
    if isinstance(value, list):
        return [substitute(item, values) for item in value]
    if not isinstance(value, str) or "$" not in value:
        return value
    whole = _PARAMETER.fullmatch(value.strip())
    if whole and whole[0] != "$$":
        return values[_name(whole, values)]
    text = _PARAMETER.sub(lambda match: "$" if match[0] == "$$" else str(values[_name(match, values)]), value)
    # A negative value after a sign: "-$x", "50+${x}j".
    return re.sub(r"([-+])\s*-(?=[\d.])", lambda sign: "+" if sign[1] == "-" else "-", text)
