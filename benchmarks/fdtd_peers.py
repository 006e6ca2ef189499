"""FDTD cells a second on one core, beside openEMS and Meep: python benchmarks/fdtd_peers.py [CELLS ...].

All three step the same grid with a PML, a feed and running DFTs on a far-field box; the time is that of the time loop.
On the first grid the peers run to the end and the answers are compared. On the others they take 60 steps.
The peers are Debian's packages python3-openems and python3-meep (which needs python3-matplotlib).
"""

import sys
from pathlib import Path

import harness
import numpy as np

PEERS = {"openEMS": "fdtd_openems.py", "Meep": "fdtd_meep.py"}
PATTERN_TOLERANCE = 0.05  # of the peak field
IMPEDANCE_TOLERANCE = 0.15  # of |Z|: openEMS has no thin-wire model


def solve(interpreter, script, *arguments):
    return harness.result_of(interpreter, Path(__file__).with_name(script), *arguments)


def describe(result, cells):
    memory = f"{result['memory'] / 1e6:.0f} MB, {result['memory'] / cells**3:.0f} bytes a cell"
    return f"{result['rate'] / 1e6:6.1f} Mcells/s over {result['steps']} steps; peak {memory}"


def main(sizes):
    agreed = True
    for cells in sizes:
        ours = solve(sys.executable, "fdtd_case.py", cells)
        print(f"{cells}³ cells\n  hpcmimo ({ours['version']}): {describe(ours, cells)}")
        grown = (ours["memory"] - ours["baseline"]) / cells**3
        print(
            f"    {grown:.0f} bytes a cell above a warmed-up process; {ours['whole']:.1f} s with set-up and far field"
        )
        for name, script in PEERS.items():
            try:
                peer = solve("/usr/bin/python3", script, cells, *([600, "--answer"] if cells == sizes[0] else [60]))
            except (RuntimeError, FileNotFoundError) as error:
                print(f"  {name}: not measured ({error})")
                continue
            print(f"  {peer['version']}: {describe(peer, cells)}; ratio {ours['rate'] / peer['rate']:.1f}", flush=True)
            if peer["pattern"]:
                apart = np.abs(np.subtract(ours["pattern"], peer["pattern"])).max()
                print(f"    patterns differ by {apart:.3f} of the peak")
                agreed &= apart <= PATTERN_TOLERANCE
            if "impedance" in peer:
                mine, theirs = complex(*ours["impedance"]), complex(*peer["impedance"])
                print(f"    impedances: {mine:.1f} and {theirs:.1f} ohm")
                agreed &= abs(mine - theirs) <= IMPEDANCE_TOLERANCE * abs(theirs)
    return 0 if agreed else "the answers do not agree"


if __name__ == "__main__":
    sys.exit(main([int(cells) for cells in sys.argv[1:]] or [100, 200]))
