"""32 dipoles with 2,016 unknowns on one core, beside PyNEC: python benchmarks/mom_wires.py.

hpcmimo checks and meshes the wires, solves all 32 ports and makes their patterns. PyNEC solves one port and no pattern.
"""

import sys

import harness
import numpy as np

COUNT, SPACING, LENGTH, RADIUS, FREQUENCY = 32, 0.0625, 0.06, 1e-4, 2.4e9
SEGMENTS, REFINEMENT = 63, 1.9  # each gives 63 unknowns a dipole
TOLERANCE = 0.03  # of the driven port's current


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

    def own():
        return mom.solve(row, [FREQUENCY], settings)[0]

    def theirs():
        return harness.result_of(harness.peer_python("nec"), __file__, "--peer")

    array = own()
    print(f"{COUNT} dipoles, {mom.assess(row, [FREQUENCY], settings).size}")
    try:
        nec = theirs()
    except RuntimeError as error:
        print(f"  hpcmimo: {harness.timed(own)[0]:.2f} s for all ports; PyNEC: not measured ({error})")
        return 0
    seconds, peer_seconds, ratio = harness.in_turns(lambda: harness.timed(own)[0], lambda: theirs()["seconds"])
    ours = np.linalg.inv(array.impedance)[0]
    apart = abs(np.array(nec["currents"]).view(complex) - ours).max() / abs(ours[0])
    print(f"  {harness.versions()}: {seconds:.2f} s for all ports; peak {harness.peak_megabytes():.0f} MB")
    print(f"  {nec['version']}: {peer_seconds:.2f} s for one port; peak {nec['memory']:.0f} MB")
    print(f"  {ratio}; the port currents differ by {apart:.3f} of the driven one")
    return int(not apart <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(peer() if "--peer" in sys.argv else main())
