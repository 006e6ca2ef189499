"""The look that all pictures share. Nothing here touches pyplot or a screen."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from hpcmimo.errors import InputError

_FORMATS = (".png", ".svg", ".pdf")
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "grid.alpha": 0.3,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a user's names stay text, dollar signs and all
}


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a picture's name ends in {', '.join(_FORMATS)}.")


@contextlib.contextmanager
def picture(path: Path) -> Iterator[Figure]:
    """A figure that is saved to `path` when the block ends."""
    check_picture_path(path)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(6.4, 4.2), layout="compressed")
        yield figure
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, dpi=170, bbox_inches="tight")
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}).") from None
