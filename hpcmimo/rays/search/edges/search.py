"""Every path with one or two diffractions from one transmitter in a floor plan."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.records import Table
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.rays.paths import Cutoff, Limits, Paths
from hpcmimo.rays.search.batches import DiffractedBuffer
from hpcmimo.rays.search.edges.bounds import Bounds, bounds_of
from hpcmimo.rays.search.edges.double import join_double
from hpcmimo.rays.search.edges.edges import edges_of
from hpcmimo.rays.search.edges.ends import (
    EdgeLegs,
    ReceiverLegs,
    ReceiverPoint,
    TransmitterLegs,
    edge_legs,
    transmitter_of,
    weighed,
)
from hpcmimo.rays.search.edges.screening import screen
from hpcmimo.rays.search.edges.single import Join, join_single
from hpcmimo.rays.search.fans.fans import MOST_FANS, TooManyFans
from hpcmimo.rays.search.fans.layout import Layout, layout_of
from hpcmimo.rays.search.fans.legs import Endpoints, LegFinder, Legs, NearbyFans
from hpcmimo.rays.search.fans.walk import Walker
from hpcmimo.rays.search.plan_view import plan_view
from hpcmimo.scene.building import Scene
from hpcmimo.scene.wedges import ON_FACE, wedges_of

_WIDEST = 0.5  # m, the radius of receivers that are screened together
_UNREACHED = 10**6


class EdgeLayout(NamedTuple):
    """A floor plan with its edges. Its searches return the legs that end on them, and how many fans that took."""

    layout: Layout
    edges: Table

    @classmethod
    def of(cls, scene: Scene, source: Real, heights: Real) -> "EdgeLayout":
        layout = layout_of(scene, source, heights, wedges_of(scene).ends[..., 2])
        return cls(layout, edges_of(wedges_of(scene), layout.numbers))

    @property
    def spans(self) -> Endpoints:
        return Endpoints(np.ascontiguousarray(self.edges["ends"]), ON_FACE)

    def finder(self, budgets: Index, most: int) -> LegFinder:
        return LegFinder(self.layout, self.spans, budgets, most)

    def legs_from(self, point: Real, budget: Index, most: int) -> tuple[EdgeLegs, int]:
        finder = LegFinder(self.layout, Endpoints.of_points(point[None]), budget[None], most)
        return edge_legs(finder.all_legs(self.spans), self.edges, tuple(point)), len(finder.fans)

    def legs_between(self, budgets: Index, most: int) -> tuple[EdgeLegs, int]:
        # Between the tops of two walls, a leg passes over a third of the same height.
        layout, (lowest, highest) = self.layout, self.layout.heights
        view = plan_view(layout.scene, lowest - ON_FACE, highest + ON_FACE, layout.numbers)
        finder = LegFinder(replace(layout, view=view), self.spans, budgets, most)
        return edge_legs(finder.all_legs(self.spans), self.edges), len(finder.fans)


def fewest(arriving: EdgeLegs, before: Index | None = None) -> Index:
    """(edges, 3) the fewest interactions, reflections and transmissions up to each edge, those `before` included."""
    legs, least = arriving.legs.rows.take(arriving.rows["leg"]), np.full((len(arriving.first) - 1, 3), _UNREACHED)
    spent = np.column_stack([arriving.rows["interactions"], legs["reflections"], legs["transmissions"]])
    np.minimum.at(least, legs["target"], spent + (0 if before is None else before[legs["emitter"]]))
    return least


class EdgeSearch:
    """The transmitter's legs to the edges and the edges' fans, from which any receivers pick their paths.

    `orders` are the numbers of diffractions that are wanted.
    """

    def __init__(self, plan: EdgeLayout, limits: Limits, orders: tuple[int, ...]) -> None:
        (self._layout, self._edges), self._orders, self._limits = plan, orders, limits
        ((point,), (move,)), budget, one = plan.layout.source(), np.array(limits), np.array([1, 0, 0])
        try:
            lit, _ = plan.legs_from(point, budget - min(orders) * one, MOST_FANS)
            reached = fewest(lit) + one
            spent = [reached] if 1 in orders else []
            if 2 in orders:
                self._links, _ = plan.legs_between(budget - reached - one, MOST_FANS)
                spent.append(fewest(self._links, reached) + one)
            self._finder = plan.finder(budget - np.min(spent, axis=0), MOST_FANS)
        except TooManyFans:
            raise InputError(
                f"The search by way of {len(plan.edges):,} edges needs over {MOST_FANS:,} beams. "
                "Lower max_interactions, max_reflections or max_diffractions."
            ) from None
        self._walker = lru_cache(maxsize=8)(lambda _thread: Walker.of(plan.layout, limits.reflections))
        self._tx = transmitter_of(self._walker(threading.get_ident()), plan.edges, tuple(point), tuple(move), lit)
        self._buffers = {order: DiffractedBuffer(order) for order in orders}
        self._bounded, self.interactions = lru_cache(maxsize=128)(self._bound), tuple(plan.layout.numbers)

    def groups(self, receivers: Real) -> Iterator[tuple[Index, NearbyFans]]:
        """Rows of the (n, 3) receivers that lie close together, each with what `legs_to` needs to know of them."""
        return self._finder.groups(Endpoints.of_points(self._layout.nudged(receivers)[0]))

    def legs_to(self, receivers: Real, near: NearbyFans) -> ReceiverLegs:
        """Each receiver's own legs. They last until this thread asks again."""
        points, moves = self._layout.nudged(receivers)
        chosen = _in_order(legs := self._finder.legs(Endpoints.of_points(points), near))
        first = np.searchsorted(legs.rows["target"][chosen], np.arange(len(points) + 1))
        rows = ReceiverPoint.table(len(points), point=points, move=moves, first=first[:-1], last=first[1:])
        return ReceiverLegs(rows, legs, chosen)

    def screened(self, receivers: Real, near: NearbyFans, cutoffs: Sequence[Cutoff]) -> list[ReceiverLegs] | None:
        """The same for each of several cutoffs, with one short list of legs for all the receivers.

        It is None where that does not pay or apply. The paths are the same either way.
        """
        points, moves = self._layout.nudged(receivers)
        low, high = points.min(axis=0), points.max(axis=0)
        centre, blur = (low + high) / 2, float(np.linalg.norm(high - low)) / 2
        if self._orders != (1,) or len(points) < 3 or blur > _WIDEST or not all(x.least.all() for x in cutoffs):
            return None
        span = Endpoints(np.array([[[*centre[:2], low[2]], [*centre[:2], high[2]]]]), 0.0)
        chosen, found = _in_order(legs := self._finder.legs(span, near._replace(margin=blur))), []
        for frequency, horizontal, least in cutoffs:
            (bounds, tx), kept = self._bounded(frequency, horizontal), np.empty(len(chosen), bool)
            middle = ReceiverLegs(ReceiverPoint.table(1, point=centre, least=least.min()), legs, chosen)
            screen(self._edges, bounds, self._limits.interactions, tx, middle, blur, kept)
            rows = ReceiverPoint.table(len(points), point=points, move=moves, last=kept.sum())
            found.append(ReceiverLegs(rows, legs, chosen[kept]))
        return found

    def paths(self, order: int, rx: ReceiverLegs, cutoff: Cutoff | None = None) -> Paths:
        """The paths with `order` diffractions. They last until this thread asks for that order again."""
        bounds, tx = self._bounded(*cutoff[:2]) if cutoff else (Bounds.none(self._layout, self._edges), self._tx)
        rx.rows["least"] = cutoff.least if cutoff else 0
        join = Join(self._walker(threading.get_ident()), self._edges, bounds, self._limits, tx, rx)
        fill = partial(join_single, join) if order == 1 else partial(join_double, join, self._links)
        return self._buffers[order].filled(len(rx.rows), fill)

    def _bound(self, frequency: float, horizontal: tuple[float, float]) -> tuple[Bounds, TransmitterLegs]:
        bounds = bounds_of(self._layout, self._edges, frequency)
        return bounds.for_antenna(horizontal[1]), weighed(self._tx, bounds.for_antenna(horizontal[0]), self._edges)


def _in_order(legs: Legs) -> Index:
    """The legs that reach their target, in an order that the other receivers do not affect."""
    chosen = np.flatnonzero(legs.rows["target"] >= 0)
    key = legs.rows["target"][chosen].astype(np.int64) * len(legs.chains) + legs.rows["chain"][chosen]
    return chosen[np.argsort(key, kind="stable")]
