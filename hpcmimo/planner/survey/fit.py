"""The most probable parameters and offsets for a survey, and their uncertainty.

Errors follow Student's t distribution, so that an outlier has little weight (Lange, Little and Taylor, JASA 84, 1989).
A link that was not heard counts with the probability that it lies below the receiver's floor (Tobin, Econometrica 26,
1958). The maximum is found by Gauss–Newton steps within the parameters' bounds, and its curvature gives the covariance
(Laplace's approximation).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial import KDTree

from hpcmimo.constants import Real
from hpcmimo.formats.survey import Survey
from hpcmimo.planner.survey.parameters import Parameters

_FREEDOM = 5  # of the t distribution
_LOG_PEAK = math.lgamma((_FREEDOM + 1) / 2) - math.lgamma(_FREEDOM / 2) - math.log(_FREEDOM * math.pi) / 2
_OWN_OFFSET = 3.0  # dB by which a transmitter may differ from the others
_LEAST_SCALE = 0.3  # dB of the errors
_NEIGHBOURS = 3.0  # m, within which the errors of one transmitter may be correlated
_MOST_STEPS = 25


class GainModel(Protocol):
    def gains_db(self, values: Real) -> Real: ...
    def slopes(self, values: Real) -> Real: ...
    def slope_errors(self, values: Real) -> Real: ...


class Fitted(NamedTuple):
    values: Real  # of the scene's parameters
    offsets: Real  # dB: the one that all links share, and then each transmitter's own
    covariance: Real  # of both
    scale: float  # dB of the errors
    redundancy: float  # the number of links that say as much as one independent link


@dataclass(frozen=True)
class Fit:
    parameters: Parameters
    model: GainModel
    survey: Survey
    sent: Real  # (links,) added to their gains

    def best(self, start: Real, known: np.ndarray, redundancy: float | None = None) -> Fitted:
        """Fit the links of a mask. Without a `redundancy`, it is estimated from the errors of a first fit."""
        known = known & np.isfinite(self.model.gains_db(start))
        problem = _Problem(self, known)
        found = problem.solve(start, redundancy or 1.0)
        return found if redundancy else problem.solve(found.values, problem.redundancy(found))


class _Problem:
    def __init__(self, fit: Fit, known: np.ndarray) -> None:
        self._prior, self._model, self._known = fit.parameters, fit.model, known
        self._survey, count = fit.survey.only(known), len(fit.parameters.mean)
        self._heard, self._count = self._survey.heard, count
        self._gains = np.where(self._heard, self._survey.level, np.nanmin(fit.survey.level)) - fit.sent[known]
        own = self._survey.transmitter[:, None] == np.unique(fit.survey.transmitter)
        self._offsets = np.column_stack([np.ones(len(own)), own])
        self._precision = np.linalg.inv(fit.parameters.covariance)

    def solve(self, start: Real, redundancy: float) -> Fitted:
        count, free = self._count, np.full(self._offsets.shape[1], np.inf)
        low, high = np.r_[self._prior.low, -free], np.r_[self._prior.high, free]
        state = np.r_[start, np.zeros(len(free))].clip(low, high)
        state[count] = np.median(self._errors(state)[self._heard])
        errors = self._errors(state)
        for _ in range(_MOST_STEPS):
            scale = self._scale(errors)
            cost, pull, weight = self._terms(errors, scale)
            belief, belief_slope, belief_curvature = self._belief(state)
            slopes = np.column_stack([self._model.slopes(state[:count])[self._known], self._offsets])
            curvature = slopes.T * weight @ slopes / redundancy + belief_curvature
            root = linalg.cholesky(curvature)
            target = linalg.solve_triangular(root, slopes.T @ pull / redundancy - belief_slope, trans="T")
            step = optimize.lsq_linear(root, target, (low - state, high - state), "bvls").x
            for size in 0.5 ** np.arange(6):
                tried = (state + size * step).clip(low, high)
                new = self._errors(tried)
                gain = (cost - self._terms(new, scale)[0]) / redundancy + belief - self._belief(tried)[0]
                if gain > 0:
                    state, errors = tried, new
                    break
            if gain < 0.02:
                break
        # Noise in the slopes looks like information, above all on roughness, so it is taken out (Fuller, Measurement
        # Error Models, 1987).
        noise = np.column_stack([self._model.slope_errors(state[:count])[self._known], 0 * self._offsets])
        sizes, axes = np.linalg.eigh(curvature - belief_curvature - noise.T * weight @ noise / redundancy)
        # The weights of the steps overstate the information in a t distribution by this factor.
        curvature = belief_curvature + axes * sizes.clip(0) @ axes.T * (_FREEDOM + 1) / (_FREEDOM + 3)
        return Fitted(state[:count], state[count:], np.linalg.inv(curvature), scale, redundancy)

    def redundancy(self, found: Fitted) -> float:
        """The design effect (Kish, Survey Sampling, 1965): a wrong wall puts all places behind it out alike."""
        errors = self._errors(np.r_[found.values, found.offsets])[self._heard].clip(-3 * found.scale, 3 * found.scale)
        places = np.column_stack([self._survey.points, 2 * _NEIGHBOURS * self._survey.transmitter])[self._heard]
        one, other = KDTree(places).query_pairs(_NEIGHBOURS, output_type="ndarray").T
        return max(1.0, 1 + 2 * float(errors[one] @ errors[other] / (errors @ errors + 1e-12)))

    def _errors(self, state: Real) -> Real:
        """Measured minus predicted. A link that was not heard stands at the floor."""
        gains = self._model.gains_db(state[: self._count])[self._known]
        return self._gains - gains - self._offsets @ state[self._count :]

    def _scale(self, errors: Real) -> float:
        found = optimize.minimize_scalar(
            lambda scale: self._terms(errors, scale)[0], bounds=(_LEAST_SCALE, 50), options={"xatol": 0.01}
        )
        return float(found.x)

    def _terms(self, errors: Real, scale: float) -> tuple[float, Real, Real]:
        """The negative log-likelihood; and for each link its slope along the error, and a positive curvature."""
        cost, pull, weight = _student(errors, scale)
        unheard = ~self._heard
        below = np.maximum(special.stdtr(_FREEDOM, errors[unheard] / scale), 1e-300)
        hazard = np.exp(-cost[unheard]) / below
        cost[unheard], pull[unheard], weight[unheard] = (
            -np.log(below),
            -hazard,
            np.minimum(hazard / scale, weight[unheard]),
        )
        return float(cost.sum()), pull, weight

    def _belief(self, state: Real) -> tuple[float, Real, Real]:
        """The prior's negative logarithm, with its slope and its curvature. The shared offset is all but free."""
        away = state[: self._count] - self._prior.mean
        cost, pull, weight = _student(state[self._count + 1 :], _OWN_OFFSET)
        slope = self._precision @ away
        curvature = linalg.block_diag(self._precision, 1e-6, np.diag(weight))
        return float(away @ slope / 2 + cost.sum()), np.r_[slope, 0, pull], curvature


def _student(errors: Real, scale: float) -> tuple[Real, Real, Real]:
    """The negative logarithm of the density, its slope, and the weight of iteratively reweighted least squares."""
    spread = _FREEDOM * scale**2
    weight = (_FREEDOM + 1) / (spread + errors**2)
    return (_FREEDOM + 1) / 2 * np.log1p(errors**2 / spread) + math.log(scale) - _LOG_PEAK, weight * errors, weight
