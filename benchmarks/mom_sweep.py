"""The card at 201 frequencies from 2 to 3 GHz on one core, interpolated and solved at each: benchmarks/mom_sweep.py.

Both sweeps mesh the card and integrate its near field once. The errors are the largest over all 201 frequencies.
"""

import sys

import harness
import numpy as np
from mom_shapes import card

from hpcmimo import mom
from hpcmimo.antennas.harmonics import sphere_rule

FREQUENCIES = np.linspace(2e9, 3e9, 201)
TOLERANCE = 1e-3


def scattering(arrays):
    z, match = np.array([array.impedance for array in arrays]), 50 * np.eye(2)
    return (z - match) @ np.linalg.inv(z + match)


def main():
    mom.solve(card(), FREQUENCIES[:1])
    fast, interpolated = harness.timed(lambda: mom.solve(card(), FREQUENCIES))
    memory = harness.peak_megabytes()
    slow, solved = harness.timed(lambda: mom.solve(card(), FREQUENCIES, mom.Settings(interpolate=False)), 1)
    s_error = abs(scattering(interpolated) - scattering(solved)).max()
    found, wanted = (np.array([a.moment(sphere_rule(8)[0]) for a in arrays]) for arrays in (interpolated, solved))
    pattern_error = (abs(found - wanted).max(axis=(2, 3)) / abs(wanted).max(axis=(2, 3))).max()
    print(f"The card, {mom.assess(card(), FREQUENCIES).size}, {len(FREQUENCIES)} frequencies ({harness.versions()})")
    print(f"  interpolated: {fast:.2f} s; peak {memory:.0f} MB\n  solved at each: {slow:.1f} s")
    print(f"  ratio {slow / fast:.1f}; S differs by {s_error:.1e}, the patterns by {pattern_error:.1e} of their peak")
    return int(not max(s_error, pattern_error) <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
