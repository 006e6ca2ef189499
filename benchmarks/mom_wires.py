"""32 dipoles with 2,016 unknowns on one core, beside PyNEC: python benchmarks/mom_wires.py.

hpcmimo checks and meshes the wires, solves all 32 ports and makes their patterns. PyNEC solves one port and no pattern.
"""

import sys

import harness
import numpy as np

COUNT, SPACING, LENGTH, RADIUS, FREQUENCY = 32, 0.0625, 0.06, 1e-4, 2.4e9
SEGMENTS, REFINEMENT = 63, 1.9  # each gives 63 unknowns a dipole
TOLERANCE = 0.03  # of the driven port's current
ROUNDS = 7  # in which the two take turns, since a machine's speed drifts. The median counts


def peer():
    import PyNEC

    def run():
        context = PyNEC.nec_context()
        for i in range(COUNT):
            x = i * SPACING
            context.get_geometry().wire(i + 1, SEGMENTS, x, 0, -LENGTH / 2, x, 0, LENGTH / 2, RADIUS, 1, 1)
        context.geometry_complete(0)
        context.ex_card(0, 1, SEGMENTS // 2 + 1, 0, 1, 0, 0, 0, 0, 0)
        context.fr_card(0, 1, FREQUENCY / 1e6, 0)
        context.xq_card(0)
        return np.array(context.get_structure_currents(0).get_current())[SEGMENTS // 2 :: SEGMENTS].copy()

    seconds, currents = harness.timed(run)
    currents = currents.view(float).tolist()
    harness.report(
        seconds=seconds, currents=currents, memory=harness.peak_megabytes(), version=harness.versions("PyNEC")
    )


def main():
    from hpcmimo import mom
    from hpcmimo.antennas.dipoles import wire_dipoles

    row, settings = wire_dipoles(COUNT, SPACING, LENGTH, RADIUS), mom.Settings(REFINEMENT)
    mom.solve(wire_dipoles(1, 0, LENGTH, RADIUS), [FREQUENCY])
    print(f"{COUNT} dipoles, {mom.assess(row, [FREQUENCY], settings).size}")
    rounds = []
    for _ in range(ROUNDS):
        seconds, (array,) = harness.timed(lambda: mom.solve(row, [FREQUENCY], settings))
        try:
            nec = harness.result_of(harness.peer_python("nec"), __file__, "--peer")
        except RuntimeError as error:
            print(f"  hpcmimo: {seconds:.2f} s for all ports; PyNEC: not measured ({error})")
            return 0
        rounds.append((seconds, nec["seconds"], nec["seconds"] / seconds))
    (seconds, peer_seconds, ratio), ratios = np.median(rounds, axis=0), np.array(rounds)[:, 2]
    ours = np.linalg.inv(array.impedance)[0]
    apart = abs(np.array(nec["currents"]).view(complex) - ours).max() / abs(ours[0])
    print(f"  {harness.versions()}: {seconds:.2f} s for all ports; peak {harness.peak_megabytes():.0f} MB")
    print(f"  {nec['version']}: {peer_seconds:.2f} s for one port; peak {nec['memory']:.0f} MB")
    print(f"  ratio {ratio:.1f}, from {ratios.min():.1f} to {ratios.max():.1f} in {ROUNDS} rounds")
    print(f"  the port currents differ by {apart:.3f} of the driven one")
    return int(not apart <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(peer() if "--peer" in sys.argv else main())
