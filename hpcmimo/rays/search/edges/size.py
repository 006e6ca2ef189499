"""What the search for diffracted paths in a floor plan will take, found by deepening it while it is small."""

from collections.abc import Callable

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.rays.paths import Limits
from hpcmimo.rays.search.batches import MOST_PATHS, PATH_BYTES
from hpcmimo.rays.search.edges.ends import EdgeLegs
from hpcmimo.rays.search.edges.search import EdgeLayout, fewest
from hpcmimo.rays.search.fans.fans import FAN_BYTES, FAN_SECONDS, MOST_FANS, TooManyFans
from hpcmimo.rays.search.sizes import MOST_TRIED, SearchSize, deepened
from hpcmimo.scene.building import Scene

_FANS, _LINKS, _ONCE, _TWICE = range(4)  # the counts of `_measure`
_SAMPLED = 12  # edges whose fans are traced
_MOST_LINKS, _MOST_CANDIDATES, _LINK_BYTES = 5e7, 2e8, 156
_EXISTING = 1 / 4, 1 / 16  # the share of the candidates that are paths, with one diffraction and with two
_CANDIDATE_SECONDS, _PATH_SECONDS = (1e-8, 1.6e-7), (8e-7, 5e-6)  # the same; a path is walked and evaluated
_RECEIVER_SECONDS, _SCAN_SECONDS = 1e-4, 1.5e-9  # for each receiver, and for each receiver and fan
# The share of the diffracted paths that a cutoff leaves to be walked is about this at 40 dB, and its root at 80 dB.
_LEFT_AT_40_DB = 0.06


def size_by_edges(
    scene: Scene, source: Real, limits: Limits, orders: tuple[int, ...], samples: Real, cutoff_db: float | None
) -> SearchSize:
    """`samples` are receivers. A search that would explode is refused, with the settings that would not."""
    plan = EdgeLayout.of(scene, source, samples[:, 2])
    start, ends = plan.layout.source()[0][0], plan.layout.nudged(samples[:: -(-len(samples) // 6)])[0]

    def estimate(wanted: tuple[int, ...]) -> Callable[[int], Real]:
        def measure(depth: int) -> tuple[Real, float]:
            return _measure(plan, start, ends, limits._replace(interactions=depth), wanted)

        return deepened(measure, max(wanted), limits.interactions)

    at = estimate(orders)
    fans, links, once, twice = counts = at(limits.interactions)
    if not _feasible(counts):
        remedies = _deepest(at, max(orders), limits.interactions, "max_interactions = {}")
        if 2 in orders:
            advice = "max_diffractions = 1 with max_interactions = {}"
            remedies += _deepest(estimate((1,)), 1, limits.interactions, advice)
        raise InputError(
            f"{max(orders)} diffraction{'s' * (2 in orders)} among {limits.interactions} interactions at "
            f"{len(plan.edges):,} edges would need about {fans + links:.2g} beams, and try {once + twice:.2g} "
            f"paths to each receiver. Set {', or '.join([*remedies, 'max_diffractions = 0'])}. A lower "
            "max_reflections or max_transmissions, or a smaller part of the scene, helps too."
        )
    left = 1.0 if cutoff_db is None else _LEFT_AT_40_DB ** (40 / max(cutoff_db, 20))
    paths = left * (_EXISTING[0] * once + _EXISTING[1] * twice)
    each = np.add(_CANDIDATE_SECONDS, left * np.multiply(_EXISTING, _PATH_SECONDS))
    seconds = _RECEIVER_SECONDS + _SCAN_SECONDS * fans + float(each @ [once, twice])
    memory = 2 * FAN_BYTES * fans + _LINK_BYTES * links + 2 * PATH_BYTES * paths
    return SearchSize(fans, paths, seconds, memory, FAN_SECONDS * fans)


def _feasible(counts: Real) -> bool:
    fans, links, once, twice = counts
    paths = _EXISTING[0] * once + _EXISTING[1] * twice
    return bool(fans <= MOST_FANS and links <= _MOST_LINKS and once + twice <= _MOST_CANDIDATES and paths <= MOST_PATHS)


def _deepest(at: Callable[[int], Real], least: int, most: int, advice: str) -> list[str]:
    """The advice with the most interactions that are feasible, if any are."""
    depth = least - 1
    while depth < most and _feasible(at(depth + 1)):
        depth += 1
    return [advice.format(depth)] * (depth >= least)


def _measure(plan: EdgeLayout, start: Real, ends: Real, limits: Limits, orders: tuple[int, ...]) -> tuple[Real, float]:
    """The fans, the legs between edges, and a receiver's candidates with one and two diffractions; and the work done.

    Legs to a receiver are counted from its own fans, and the edges' fans from a sample of the edges.
    """
    budget, one, edges = np.array(limits), np.array([1, 0, 0]), len(plan.edges)
    counts, scale = np.zeros(4), 1.0
    try:
        traced = [plan.legs_from(point, budget - min(orders) * one, MOST_TRIED) for point in (start, *ends)]
        lit, *seen = (_by_cost(legs, limits) for legs, _ in traced)
        onward = np.cumsum(np.mean(seen, axis=0), axis=1)[:, ::-1]  # by the interactions spent before
        reached, work = fewest(traced[0][0]) + one, sum(fans + len(legs.rows) for legs, fans in traced)
        counts[_FANS], counts[_ONCE] = traced[0][1], (1 in orders) * np.sum(lit[:, :-1] * onward[:, 1:])
        spent = [reached]
        if 2 in orders:
            budgets, scale = _sample(budget - reached - one)
            links, fans = plan.legs_between(budgets, MOST_TRIED)
            rows, cost = links.legs.rows.take(links.rows["leg"]), links.rows["interactions"]
            counts[[_FANS, _LINKS]] += scale * fans, scale * len(links.legs.rows)
            for before in range(limits.interactions - 1):
                some = (used := before + cost + 2) <= limits.interactions
                counts[_TWICE] += scale * lit[rows["emitter"][some], before] @ onward[rows["target"][some], used[some]]
            work += fans + len(rows)
            spent.append(fewest(links, reached) + one)
        budgets, scale = _sample(budget - np.min(spent, axis=0))
        fans = len(plan.finder(budgets, MOST_TRIED).fans)
        counts[_FANS] += scale * fans
    except TooManyFans as error:
        counts[_FANS] += MOST_TRIED * (edges if scale == 1 else scale * _SAMPLED) / error.args[0]
        return counts, MOST_TRIED
    return counts, work + fans


def _by_cost(legs: EdgeLegs, limits: Limits) -> Real:
    """(edges, interactions + 1) how many legs reach each edge with each number of interactions."""
    table = np.zeros((len(legs.first) - 1, limits.interactions + 1))
    np.add.at(table, (legs.rows["edge"], legs.rows["interactions"]), 1)
    return table


def _sample(budgets: Index) -> tuple[Index, float]:
    """The budgets of only a few edges, from the largest to the smallest, and how many each stands for."""
    active = np.flatnonzero(budgets.min(axis=1) >= 0)
    if len(active) <= _SAMPLED:
        return budgets, 1.0
    ranked = active[np.argsort(-budgets[active, 0], kind="stable")]
    chosen = ranked[((np.arange(_SAMPLED) + 0.5) * len(active) / _SAMPLED).astype(int)]
    few = np.full_like(budgets, -1)
    few[chosen] = budgets[chosen]
    return few, len(active) / _SAMPLED
