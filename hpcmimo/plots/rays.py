"""One receiver's rays."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from hpcmimo.constants import SPEED_OF_LIGHT, Real
from hpcmimo.plots.figure import picture
from hpcmimo.plots.floor import draw_floor, frame, legend_below
from hpcmimo.rays.routes import Route


def plot_routes(
    path: Path, routes: Sequence[Route], drawn: int, plan: Mapping[str, Any], ends: Real, title: str
) -> None:
    """The strongest `drawn` routes in plan view, and the power of all against their delay. `ends` is (2, 3)."""
    gains = 10 * np.log10(np.maximum([route.gain for route in routes], 1e-30))
    view = frame(plan, np.concatenate([ends, *(route.points for route in routes[:drawn])])[:, :2])
    width, height = np.diff(view, axis=0)[0]
    with picture(path) as figure:
        wide = width > 1.3 * height
        figure.set_size_inches((7, 6.5 * height / width + 3.5) if wide else (6 * width / height + 5.5, 6.5))
        figure.set_layout_engine("constrained")
        ratios = {"height_ratios": [6.5 * height / width, 2.5]} if wide else {"width_ratios": [6 * width / height, 3.8]}
        floor, profile = figure.subplots(*((2, 1) if wide else (1, 2)), gridspec_kw=ratios)
        floor.set(xlim=view[:, 0], ylim=view[:, 1])
        draw_floor(floor, plan, ends[:1].tolist(), ends[1, 2])
        floor.plot(*ends[1, :2], "o", color="white", mec="black", label="receiver", zorder=5)
        if routes:
            scale = Normalize(max(gains[:drawn].min() - 1, gains[0] - 60), gains[0])
            lines = LineCollection([route.points[:, :2] for route in routes[:drawn]][::-1], norm=scale, linewidths=1)
            lines.set(array=gains[:drawn][::-1], cmap="viridis_r")
            figure.colorbar(floor.add_collection(lines), ax=floor, label="path gain (dB)", aspect=30)
            delays, bottom = np.array([route.length for route in routes]) / SPEED_OF_LIGHT * 1e9, gains[0] - 60
            profile.vlines(delays, bottom, np.maximum(gains, bottom), color="0.75", linewidth=0.5)
            profile.scatter(
                delays, gains, 12, gains, cmap="viridis_r", norm=scale, edgecolors="0.3", linewidths=0.2, zorder=3
            )
            profile.set_ylim(bottom, gains[0] + 3)
        floor.set_title(f"the strongest {min(drawn, len(routes))} of {len(routes):,} paths")
        profile.set(xlabel="delay (ns)", ylabel="path gain (dB)", title="power delay profile")
        profile.grid()
        figure.suptitle(title)
        legend_below(figure, floor)
