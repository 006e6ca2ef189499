"""hpcmimo antenna"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from hpcmimo.cli.shared import JobFile, Settings, load_job, print_table, warn
from hpcmimo.errors import InputError

if TYPE_CHECKING:
    from hpcmimo.antennas.solved import SolvedArray

_MOST_PRINTED = 8  # ports


def antenna(
    job: JobFile,
    /,
    *,
    side: str | None = None,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    picture: str = "png",
    settings: Settings = None,
) -> None:
    """Solve a job's antennas: impedances, S-parameters, patterns, envelope correlation and Touchstone files.

    Named axes are taken at their first value.

    Parameters
    ----------
    side
        tx or rx. By default both.
    output
        The start of the written files' names. By default the job's name.
    picture
        png, svg or pdf.
    """
    import numpy as np

    from hpcmimo.formats.touchstone import write_touchstone
    from hpcmimo.plots.antennas import plot_antenna
    from hpcmimo.plots.figure import check_picture_path
    from hpcmimo.sweep.preview import solving_library
    from hpcmimo.sweep.solves import Watch

    if side not in (None, "tx", "rx"):
        raise InputError(f"--side {side}: use tx or rx.")
    loaded, start = load_job(job, settings), output or Path(job.stem)
    check_picture_path(Path(f"{start}.{picture}"))
    library, warnings = solving_library(loaded, Watch(progress=lambda text: print(text, file=sys.stderr)))
    for text in warnings:
        warn(text)
    for name in [side] if side else ["tx", "rx"]:
        station, stem = loaded.station(name, {}), Path(f"{start}.{name}")
        with station.antenna.blame({}):
            arrays = [library.array(name, {"frequency": i}) for i in range(len(loaded.frequencies))]
        terminations, shown = station.end.at({}).impedance, arrays[len(arrays) // 2]
        print(f"{name}: {shown.ports} ports, at {shown.frequency / 1e9:g} GHz")
        _print_ports(shown, terminations)
        plot_antenna(Path(f"{stem}.{picture}"), arrays, shown, terminations, name)
        written = write_touchstone(stem, loaded.frequencies, np.array([array.impedance for array in arrays]))
        print(f"\nPicture: {stem}.{picture}\nTouchstone, at 50 ohm: {written}\n")


def _print_ports(array: "SolvedArray", terminations: Sequence[complex]) -> None:
    import numpy as np

    from hpcmimo.antennas.harmonics import sphere_rule
    from hpcmimo.channel.network import scattering_matrix
    from hpcmimo.channel.radiation import pattern_correlation, realized_gain, total_efficiency

    def show(title: str, matrix: Any, form: str) -> None:
        ports = range(min(array.ports, _MOST_PRINTED))
        print()
        print_table(
            [[title, *map(str, ports)], *([str(i), *(format(matrix[i, j], form) for j in ports)] for i in ports)]
        )

    with np.errstate(divide="ignore"):
        show("Z, ohm", array.impedance, ".2f")
        show("S, dB", 20 * np.log10(abs(scattering_matrix(array.impedance, terminations))), ".2f")
    show("envelope correlation", abs(pattern_correlation(array, terminations)) ** 2, ".4f")
    peaks = 10 * np.log10(realized_gain(array, sphere_rule(60)[0], terminations).max(axis=1))
    each = enumerate(zip(total_efficiency(array, terminations), peaks, strict=True))
    print()
    print_table(
        [
            ["port", "total efficiency", "peak realized gain, dBi"],
            *([str(i), f"{e:.1%}", f"{g:.2f}"] for i, (e, g) in each),
        ]
    )
