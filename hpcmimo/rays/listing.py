"""Paths as users see them: for each its channel, delay and angles, and the points at which it meets the scene."""

from collections.abc import Sequence
from typing import TypeAlias, get_args

import numpy as np

from hpcmimo.constants import SPEED_OF_LIGHT, Real
from hpcmimo.rays.mechanisms import mechanisms_of
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.summary import bearing
from hpcmimo.rays.totals import Link, PathTotal
from hpcmimo.scene.materials import Kind
from hpcmimo.scene.surfaces import surfaces_at

Listing: TypeAlias = dict[str, np.ndarray]  # columns with a row for each path
# What happens at a vertex. "none" fills up the rows of the paths that have fewer vertices than others.
EVENTS = ("none", "antenna", "diffraction", *get_args(Kind))


def listing_of(link: Link, total: PathTotal) -> Listing:
    """The paths within the cutoff, receiver by receiver, and for each receiver the strongest first."""
    return joined([_columns(link, paths, gain) for paths, gain in total.kept(link.floor)])


def joined(listings: Sequence[Listing]) -> Listing:
    """Several listings as one, in that order."""
    whole = {name: np.concatenate([listing[name] for listing in listings]) for name in listings[0]}
    order = np.lexsort([-whole["gain"], whole["receiver"]])
    return {name: column[order] for name, column in whole.items()}


def _columns(link: Link, paths: Paths, gain: Real) -> Listing:
    request, interactions = link.tracer.request, link.tracer.interactions
    first, vertices = link.tracer.vertices(paths)
    used = np.arange(request.limits.interactions + 2) < np.diff(first)[:, None]
    points, events = np.full((*used.shape, 3), np.nan), np.zeros(used.shape, np.int8)
    kinds = [*(interaction.kind for interaction in interactions), "diffraction", "antenna"]
    points[used], events[used] = vertices["point"], np.array(list(map(EVENTS.index, kinds)))[vertices["interaction"]]
    surfaces, on_surface = np.full(used.shape, -1), events > EVENTS.index("antenna")
    surfaces[on_surface] = surfaces_at(request.scene, points[on_surface])
    leaving, arriving = (bearing(*direction) for direction in paths.directions())
    return {
        "receiver": paths.receivers(),
        "channel": link.channels(paths),
        "gain": gain,
        "delay": paths.lengths() / SPEED_OF_LIGHT,
        "departure_azimuth": leaving[0],
        "departure_elevation": leaving[1],
        "arrival_azimuth": arriving[0],
        "arrival_elevation": arriving[1],
        "mechanism": mechanisms_of(paths, interactions),
        "points": points,
        "interaction": events,
        "surface": surfaces,
    }
