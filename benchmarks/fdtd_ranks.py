"""One FDTD run on two ranks beside the same run on one: python benchmarks/fdtd_ranks.py [CELLS]."""

import sys
from pathlib import Path

import harness
import mpi4py
import numpy as np


def main(cells):
    results = []
    for ranks in (1, 2):
        case = [sys.executable, str(Path(__file__).with_name("fdtd_case.py")), str(cells), "--mpi"]
        results.append(result := harness.result_of(*harness.mpiexec(ranks), *case))
        print(
            f"{cells}³ cells on {ranks}: {result['rate'] / 1e6:.0f} Mcells/s over {result['steps']} steps, "
            f"{result['whole']:.1f} s with set-up and far field; peak {result['memory'] / 1e6:.0f} MB on rank 0"
        )
    one, two = results
    apart = max(np.abs(np.divide(one[part], two[part]) - 1).max() for part in ("pattern", "impedance"))
    print(f"ratio {two['rate'] / one['rate']:.2f} in the time loop, {one['whole'] / two['whole']:.2f} in all")
    print(f"the answers differ by {apart:.1e}; {one['version']}, mpi4py {mpi4py.__version__}")
    return 0 if apart < 1e-5 else "the answers do not agree"


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
