"""A long sweep from a few solves, by greedy minimal rational interpolation (Pradovera, SIAM J. Numer. Anal. 58, 2020).

The interpolant is Σ wⱼxⱼ/(f − fⱼ) / Σ wⱼ/(f − fⱼ). Its unit weights make Σ wⱼxⱼ of the solved currents least, which
puts the zeros of the denominator on the structure's poles, even on those that the ports hardly see. The error is
largest where the denominator is least, so the next solve goes there, and doubles as the test of the interpolant.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hpcmimo.constants import Complex, Real
from hpcmimo.mom.response import Response

FEWEST_FREQUENCIES = 16
# A fifth of the 1e-3 that is promised, since the error is only sampled.
_TOLERANCE = 2e-4
# With more samples than this the weights are lost in rounding, and the band is halved instead.
_MOST_SAMPLES = 32


class _Interpolant:
    def __init__(self, samples: Iterable[Response]) -> None:
        self.samples = list(samples)
        self.nodes = np.array([s.frequency for s in self.samples])
        snapshots = np.stack([s.currents.ravel() for s in self.samples], axis=1)
        sizes = np.linalg.norm(snapshots, axis=0)
        reduced = np.linalg.qr(snapshots / sizes, mode="r")
        # Where the currents hardly change shape, many weights make their sum vanish. Its moments in frequency,
        # which count for less, then decide.
        lever = 0.2 * (self.nodes - self.nodes.mean()) / np.ptp(self.nodes)
        moments = np.vstack([reduced * lever**power for power in range(len(lever))])
        self.weights = np.linalg.svd(moments, full_matrices=False)[2][-1].conj() / sizes

    def denominator(self, frequencies: Real) -> Complex:
        return (self.weights / (frequencies[:, None] - self.nodes)).sum(axis=1)

    def at(self, frequency: float, patterns: bool = True) -> Response:
        shares = self.weights / (frequency - self.nodes)
        shares /= shares.sum()
        radiators = []
        for versions in zip(*(s.radiators for s in self.samples if patterns), strict=True):
            # Harmonics are ordered by degree, so those of a lower frequency are the first of a higher one's.
            widest = max(versions, key=lambda r: r.degree)
            total = np.zeros_like(widest.coefficients)
            for share, version in zip(shares, versions, strict=True):
                total[..., : version.coefficients.shape[-1]] += share * version.coefficients
            radiators.append(replace(widest, coefficients=total))
        admittance = np.tensordot(shares, [s.admittance for s in self.samples], 1)
        return Response(frequency, np.zeros((0, len(admittance)), complex), admittance, tuple(radiators))


def sweep(
    respond: Callable[[float], Response], frequencies: Real, agree: Callable[[Any], Any] = lambda choice: choice
) -> list[Response]:
    """The responses at rising, distinct frequencies. `agree` makes ranks that share the solves decide alike."""
    solved: dict[float, Response] = {}

    def sample(frequency: float) -> Response:
        if frequency not in solved:
            solved[frequency] = respond(frequency)
        return solved[frequency]

    def band(wanted: Real) -> list[Response]:
        for frequency in wanted[[0, len(wanted) // 2, -1]]:
            sample(frequency)
        passed = 0
        while len(left := np.setdiff1d(wanted, list(solved))):
            fit = _Interpolant(solved[f] for f in wanted if f in solved)
            if len(fit.samples) > _MOST_SAMPLES:
                return band(wanted[: len(wanted) // 2]) + band(wanted[len(wanted) // 2 :])
            test = sample(agree(left[np.argmin(abs(fit.denominator(left)))]))
            passed = passed + 1 if agree(_error(fit.at(test.frequency), test) < _TOLERANCE) else 0
            if passed >= 2:
                better = _Interpolant([*fit.samples, test])
                rest = left[left != test.frequency]
                if agree(all(_error(fit.at(f, False), better.at(f, False)) < _TOLERANCE for f in rest)):
                    return [solved[f] if f in solved else better.at(f) for f in wanted]
        return [solved[f] for f in wanted]

    return band(frequencies)


def _error(guess: Response, truth: Response) -> float:
    """The largest relative error of a coupling, a resistance or a pattern, or absolute one of a reflection.

    A link's S₂₁ and a small antenna's resistance would both vanish under an absolute bound on S.
    """
    scale = np.maximum(abs(truth.scattering), 1e-5 * abs(truth.scattering - np.eye(len(truth.admittance))).max())
    np.fill_diagonal(scale, 1)
    errors = [(abs(guess.scattering - truth.scattering) / scale).max()]
    a, b = guess.solved(), truth.solved()
    resistance = b.impedance.diagonal().real
    errors.append((abs(a.impedance.diagonal().real - resistance) / (abs(resistance) + 1e-300)).max())
    if b.radiators:
        wrong = power = np.zeros(b.ports)
        for ours, theirs in zip(a.radiators, b.radiators, strict=True):
            count = min(ours.coefficients.shape[-1], theirs.coefficients.shape[-1])
            wrong = wrong + (abs(ours.coefficients[..., :count] - theirs.coefficients[..., :count]) ** 2).sum(
                axis=(1, 2)
            )
            power = power + (abs(theirs.coefficients) ** 2).sum(axis=(1, 2))
        errors.append(np.sqrt(wrong / power).max())
    return float(np.max(errors))
