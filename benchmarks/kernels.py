"""The hot kernels beside the limits of one core: python benchmarks/kernels.py.

The limits are measured: multiply-adds in registers, and an update in place of an array beyond the caches. A kernel's
multiplications are counted from its formulas, a fused multiply-add as one. The kernels are compiled afresh, since only
then does Numba show their machine code.
"""

import os
import re
import sys
import tempfile

import harness
import mom_wires
import numpy as np

CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = CACHE.name

# Multiplications: of a sine with its cosine; of a path's step through the walls' tables; and of a path between two
# pairs of wires, for 8 modes' series, 4 through the dyad, the gain, and 4 pairs of radiators.
COS_SIN, STEP = 25, 46
ARRAYS = (72 + 32) + 64 + 2 * (COS_SIN + 96) + 4 * (COS_SIN + 52)
WIRE_POINTS = (10 + COS_SIN) + 4 * 22 / 3  # for two quadrature points: Green's function, and testing it
CELL_BYTES = 2 * 6 * 4  # that one FDTD step reads and writes


def peak_multiplications():
    from hpcmimo.compiled.jit import lean_kernel
    from hpcmimo.compiled.lanes import loader, store

    load, rounds = loader(64), 10**7

    @lean_kernel
    def spin(values, rounds):
        lanes = load(values, 0)
        for _ in range(rounds):
            lanes = lanes * 0.5 + 1.0
        store(values, 0, lanes)

    return 64 * rounds / harness.timed(lambda: spin(np.ones(64), rounds), 20)[0]


def peak_bytes():
    values = np.ones(2**26)
    return 2 * values.nbytes / harness.timed(lambda: np.negative(values, out=values), 7)[0]


def path_fields(peak):
    import hpcmimo
    from hpcmimo.rays.fields import specular as fields
    from hpcmimo.sweep.models.rays import link_at
    from hpcmimo.sweep.preview import solving_library
    from hpcmimo.sweep.solves import Watch

    band = {"design_frequency": 2.45e9, "sweep.frequency": {"start": 2.44e9, "step": 2.5e6, "count": 8}}
    job = hpcmimo.Job.load(harness.ROOT / "benchmarks" / "jobs" / "floor.toml", band)
    library = solving_library(job, Watch())[0]
    links = [link_at(job, library, {"frequency": i}) for i in range(8)]
    search = links[0].tracer
    _, paths = next(search.paths(job.case().rx.places({"y": range(200, 204), "x": range(20, 28)})))
    count, steps = paths.first_path[-1], paths.first_step[paths.first_path[-1]]
    evaluator = fields.PathFields(*zip(*((link.tables(), link.tx, link.rx) for link in links), strict=True))
    seconds = harness.timed(lambda: evaluator.sum(paths), 300)[0] / len(links)
    share = (count * ARRAYS + steps * STEP) / seconds / peak
    return [fields._sum], f"{seconds / count * 1e9:.0f} ns a path and frequency, {share:.0%} of the arithmetic peak"


def wire_matrix():
    from hpcmimo.antennas.dipoles import wire_dipoles
    from hpcmimo.constants import SPEED_OF_LIGHT
    from hpcmimo.mom.fill import MatrixBlock
    from hpcmimo.mom.model import discretise

    row = wire_dipoles(mom_wires.COUNT, mom_wires.SPACING, mom_wires.LENGTH, mom_wires.RADIUS)
    model = discretise(row, SPEED_OF_LIGHT / mom_wires.FREQUENCY, mom_wires.REFINEMENT)
    return model, MatrixBlock(model, np.arange(model.unknowns), np.arange(model.unknowns))


def wire_fill(peak):
    from hpcmimo.mom import fill

    model, block = wire_matrix()
    seconds = harness.timed(lambda: block.lower_triangle(mom_wires.FREQUENCY), 20)[0]
    share = (3 * len(model.elements)) ** 2 / 2 * WIRE_POINTS / seconds / peak
    return [fill._green, fill._couple], f"{seconds:.3f} s, {share:.0%} of the arithmetic peak"


def wire_factorisation(peak):
    from scipy.linalg import lapack

    model, block = wire_matrix()
    n, matrix, ports = model.unknowns, block.lower_triangle(mom_wires.FREQUENCY).T, model.ports.T.toarray() + 0j
    seconds = harness.timed(lambda: lapack.zsysv(matrix, ports, lwork=64 * n), 7)[0]
    share = 4 * (n**3 / 6 + n**2 * ports.shape[1]) / seconds / peak
    return [], f"{seconds:.3f} s, {share:.0%} of the arithmetic peak"


def fdtd_steps(bandwidth):
    import fdtd_case

    from hpcmimo.fdtd import kernels

    run = fdtd_case.start(200)
    run.advance()
    first = run.step
    seconds = harness.timed(lambda: [run.advance() for _ in range(10)], 1)[0]
    rate = 200**3 * (run.step - first) / seconds
    share = rate * CELL_BYTES / bandwidth
    return [kernels.advance], f"{rate / 1e6:.0f} Mcells/s, {share:.0%} of what memory allows at one step a pass"


def trials():
    from hpcmimo.channel import fading, jacobi, philox

    drawing, channels = harness.timed(lambda: fading.iid_channels(4, 4, range(10**4)), 100)
    turning = harness.timed(lambda: jacobi.small_singular_values(channels), 100)[0]
    text = f"{drawing * 1e5:.0f} ns to draw a 4 × 4 matrix, {turning * 1e5:.0f} ns for its singular values"
    return [philox.fill_uniform, fading._from_polar, jacobi._orthogonalise], text


def vector_bits(kernel):
    """The widest x86 or Arm register in which a kernel multiplies, or 0 if it calls a library's sine or cosine."""
    signature = kernel.signatures[0]
    if re.search(r"@(llvm\.)?(sin|cos|sincos)\b", kernel.inspect_llvm(signature)):
        return 0
    code = kernel.inspect_asm(signature)
    registers = re.findall(r"(?:mul|fmadd\d+)(?:p[sd]|udq)\s.*%([xyz])mm|(?:fmla|fmul|umull)\S*\s+v", code)
    return max(({"y": 256, "z": 512}.get(letter, 128) for letter in registers), default=0)


def main():
    peak, bandwidth = peak_multiplications(), peak_bytes()
    print(f"{harness.versions()}\n  one core: {peak / 1e9:.1f} G multiply-adds/s, {bandwidth / 1e9:.1f} GB/s")
    scalar = []
    for name, measure in {
        "fields along paths": lambda: path_fields(peak),
        "fill of 32 dipoles": lambda: wire_fill(peak),
        "LAPACK's solve of them": lambda: wire_factorisation(peak),
        "FDTD at 200³": lambda: fdtd_steps(bandwidth),
        "trials": trials,
    }.items():
        kernels, text = measure()
        bits = {kernel.__name__: vector_bits(kernel) for kernel in kernels}
        scalar += [kernel for kernel, width in bits.items() if not width]
        print(f"  {name}: {text}" + "".join(f"; {kernel} {width} bits" for kernel, width in bits.items()), flush=True)
    return f"not vectorised: {', '.join(scalar)}" if scalar else 0


if __name__ == "__main__":
    sys.exit(main())
