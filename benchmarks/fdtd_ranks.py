"""One FDTD run on two ranks beside the same run on one: python benchmarks/fdtd_ranks.py [CELLS]."""

import sys
from pathlib import Path

import harness
import mpi4py
import numpy as np


def main(cells):
    results = {}

    def run(ranks):
        case = [sys.executable, str(Path(__file__).with_name("fdtd_case.py")), str(cells), "--mpi"]
        results[ranks] = result = harness.result_of(*harness.mpiexec(ranks), *case)
        return 1 / result["rate"]

    *paces, ratio = harness.in_turns(lambda: run(2), lambda: run(1), 5)
    for ranks, pace in zip((2, 1), paces, strict=True):
        megabytes = results[ranks]["memory"] / 1e6
        print(f"{cells}³ cells on {ranks}: {1e-6 / pace:.0f} Mcells/s; peak {megabytes:.0f} MB on rank 0")
    one, two = results[1], results[2]
    apart = max(np.abs(np.divide(one[part], two[part]) - 1).max() for part in ("pattern", "impedance"))
    print(f"in the time loop, {ratio}")
    print(f"the answers differ by {apart:.1e}; {one['version']}, mpi4py {mpi4py.__version__}")
    return 0 if apart < 1e-5 else "the answers do not agree"


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
