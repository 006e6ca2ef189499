"""How a scene's materials reflect and transmit."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcmimo.plots.figure import picture
from hpcmimo.scene.materials import Material

_MOST, _COLUMNS = 12, 3


def plot_materials(path: Path, materials: Mapping[str, Material], frequency: float) -> None:
    """The magnitudes of R and T against the angle of incidence, for a wave that meets the first layer first."""
    angles, shown = np.linspace(0, 90, 361), list(materials.items())[:_MOST]
    rows, columns = -(-len(shown) // _COLUMNS), min(len(shown), _COLUMNS)
    with picture(path) as figure:
        figure.set_size_inches(3.8 * columns, 3 * rows + 0.6)
        for number, (name, material) in enumerate(shown):
            axes = figure.add_subplot(rows, columns, number + 1)
            factors = material.coefficients(frequency, np.cos(np.radians(angles)))
            for factor, symbol, colour in zip(factors, "RT", ("C0", "C1"), strict=True):
                for values, polarisation, dashes in zip(factor, ("TE", "TM"), ("-", "--"), strict=True):
                    axes.plot(angles, abs(values), dashes, color=colour, label=f"|{symbol}|, {polarisation}")
            axes.set(xlabel="angle of incidence (degree)", ylabel="magnitude", xlim=(0, 90), ylim=(0, 1.02), title=name)
            axes.grid()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4 if columns > 1 else 2)
        figure.suptitle(f"Reflection and transmission at {frequency / 1e9:g} GHz")
