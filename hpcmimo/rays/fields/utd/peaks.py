"""An upper bound on an array's pattern."""

import math

import numpy as np

from hpcmimo.antennas.harmonics import degree_for
from hpcmimo.compiled.jit import lean_kernel
from hpcmimo.compiled.lanes import aligned_rows, constant, store
from hpcmimo.compiled.records import Table
from hpcmimo.compiled.vecmath import cos_sin
from hpcmimo.constants import Real
from hpcmimo.rays.fields.bundle import WIDTH, Bundle, aligned_table, load, zeros
from hpcmimo.rays.fields.modes import Modes
from hpcmimo.rays.fields.patterns import PatternRows, coherency, fill_geometry, fill_modes

_RINGS = 6  # of directions, for each degree
_HIGHEST = 64  # degree up to which the whole array is sampled
_ALONG_PHI, _TOTAL = -2, -1  # the rows of power that follow those of the modes
_numbers = constant(*range(WIDTH))


def peak_power(array: Modes, wavenumber: float) -> tuple[float, float]:
    """At least Σ |N⊥|² over the terminated ports, in any direction; and about the share of that field that is along φ.

    Power is a polynomial of some degree n on the sphere, so by Bernstein's inequality it falls from its peak by at most
    (nδ)²/2 within an angle δ. In a large array only the modes are sampled, and taken to add in phase.
    """
    own = 2 * int(array.highest[:, 0].max()) + 2
    span = float(np.linalg.norm(np.ptp(array.centres[0], axis=0)))
    whole = own + (degree_for(wavenumber * span) if span else 0)
    power, rings = aligned_rows(array.first_mode[-1] + 2, WIDTH), _RINGS * (whole if whole <= _HIGHEST else own)
    _fill_peaks(array, wavenumber, rings, aligned_table(Bundle, 1), PatternRows.empty(array), power)
    peaks = power.max(axis=1) / (1 - (math.pi / _RINGS) ** 2 / 4)
    peak = peaks[_TOTAL] if whole <= _HIGHEST else ((np.sqrt(peaks[:_ALONG_PHI]) @ abs(array.per_wave[0])) ** 2).sum()
    return float(peak), round(math.sqrt(peaks[_ALONG_PHI] / max(peaks[_TOTAL], 1e-300)), 2)


@lean_kernel
def fill_end(array: Modes, leg: Bundle, fields: PatternRows) -> None:
    """Evaluate an array at which a bundle of legs arrives."""
    fill_geometry(array, 0, leg.arrival, -1.0, fields)
    fill_modes(array, 0, fields)


@lean_kernel
def _fill_peaks(array: Modes, wavenumber: float, rings: int, legs: Table, fields: PatternRows, power: Real) -> None:
    for ring in range(rings):
        cosine, sine = cos_sin(zeros() + (ring + 0.5) * math.pi / rings)
        for first in range(0, 2 * rings, WIDTH):
            x, y = cos_sin((_numbers() + first) * (math.pi / rings))
            for row, value in enumerate((-y, x, zeros(), cosine * x, cosine * y, -sine, sine * x, sine * y, cosine)):
                store(legs[0].arrival, row, value)
            fill_end(array, legs[0], fields)
            uu, vv, _ = coherency(array, 0, -wavenumber, fields)
            for mode in range(len(power)):
                total = zeros() if mode < len(power) + _ALONG_PHI else uu + (mode == len(power) + _TOTAL) * vv
                for row in range(4 * mode, min(4 * mode + 4, len(fields.modes))):
                    total += load(fields.modes, row) * load(fields.modes, row)
                store(power, mode, np.maximum(total, load(power, mode)))
