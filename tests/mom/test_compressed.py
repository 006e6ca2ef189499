"""The compressed matrix against the dense one. test_petsc.py has it on several ranks."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from floors import run, tables
from mom_shapes import ORIGIN, X, Y, Z, card, laptop, rectangle, resonant_sphere

from hpcmimo.antennas.dipoles import wire_dipoles
from hpcmimo.antennas.geometry import Gap, Load, Structure, Wire, joined
from hpcmimo.errors import InputError, SolveError, Stopped
from hpcmimo.mom import Settings, assess, costs, krylov, solve, team
from hpcmimo.mom.compressed import matrix
from hpcmimo.mom.compressed.partition import partition
from hpcmimo.mom.model import discretise

pytestmark = pytest.mark.slow

FREQUENCY, COMPRESSED = [2.45e9], Settings(matrix="compressed")
ROW = wire_dipoles(24, 0.05, 0.06, 1e-4)
ROW = replace(ROW, ports=ROW.ports[::8], loads=tuple(Load(gap, 20 + 30j) for gap in ROW.ports[1::8]))
PAIR = wire_dipoles(2, 0.03, 0.06, 1e-4)
SHAPES = {
    "wires": ROW,
    "card": card(),
    "resonant sphere": resonant_sphere(),
    "reflector over a ground": Structure(
        wires=(Wire(np.array([ORIGIN, 0.03 * Z]), 3e-4, 1e5),),
        plates=(rectangle(0.03 * Y - 0.08 * X, 0.16 * X, 0.05 * Z),),
        ports=(Gap(ORIGIN, Z),),
        ground=True,
    ),
}


def apart(ours, theirs):
    pairs = (ours.impedance, theirs.impedance), (ours.moment(np.eye(3)), theirs.moment(np.eye(3)))
    return max(abs(a - b).max() / abs(b).max() for a, b in pairs)


@pytest.mark.parametrize("name", SHAPES)
def test_the_error_falls_with_the_tolerance(name):
    (dense,) = solve(SHAPES[name], FREQUENCY, Settings(matrix="dense"))
    tolerances = np.array([1e-2, 1e-4, 1e-7])
    errors = [apart(*solve(SHAPES[name], FREQUENCY, replace(COMPRESSED, tolerance=x)), dense) for x in tolerances]
    # The cavity's resonance magnifies the error.
    assert (errors < (15 if name == "resonant sphere" else 2) * tolerances).all()
    assert errors[0] > 10 * errors[1] > 100 * errors[2]


def test_the_power_that_enters_the_ports_is_radiated():
    (array,) = solve(card(), FREQUENCY, COMPRESSED)
    np.testing.assert_allclose(array.radiation_matrix(), array.impedance.real, atol=1e-3 * array.impedance[0, 0].real)
    np.testing.assert_allclose(array.impedance, array.impedance.T, rtol=1e-10)


def test_the_blocks_cover_each_pair_of_unknowns_once_and_most_pairs_are_far():
    model = discretise(ROW, 0.05)
    blocks, covered = partition(model), np.zeros((model.unknowns,) * 2, int)
    for rows, columns in (*blocks.near, *blocks.far):
        covered[np.ix_(blocks.unknowns(rows), blocks.unknowns(columns))] += 1
        covered[np.ix_(blocks.unknowns(columns), blocks.unknowns(rows))] += rows != columns
    assert (covered == 1).all()
    assert 2 * np.diff(blocks.runs)[blocks.far].prod(axis=1).sum() > 0.8 * covered.size


def test_the_weak_coupling_of_a_long_link_keeps_its_precision():
    link = joined([card(), PAIR.placed(np.eye(3), np.array([200.0, 300, 100]))])
    dense, compressed = (solve(link, FREQUENCY, x, patterns=False)[0].impedance for x in (Settings(), COMPRESSED))
    np.testing.assert_allclose(compressed[2:, :2], dense[2:, :2], rtol=1e-3)


def test_an_electrically_small_antenna_keeps_its_resistance():
    dense, compressed = (solve(card(), [1e8], x, mesh_frequency=2.45e9)[0].impedance for x in (Settings(), COMPRESSED))
    np.testing.assert_allclose(compressed.real, dense.real, rtol=1e-2)


def test_a_sweep_is_still_interpolated(tmp_path):
    band, one_port = np.linspace(2.2e9, 2.7e9, 41), replace(ROW, ports=ROW.ports[:1])
    compressed = solve(one_port, band, COMPRESSED, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) < 30
    assert apart(compressed[7], *solve(one_port, band[[7]], mesh_frequency=band[-1])) < 1e-3


def test_a_solve_that_does_not_converge_fails(monkeypatch):
    monkeypatch.setattr(krylov, "RESTART", 2)
    monkeypatch.setattr(krylov, "MOST_ITERATIONS", 2)
    with pytest.raises(SolveError, match=r"did not converge for ports\[0\].*after 2 iterations"):
        solve(ROW, FREQUENCY, COMPRESSED)


def test_exact_rows_reveal_blocks_that_are_too_coarse(monkeypatch):
    low_rank, (dense,) = matrix.low_rank, solve(ROW, FREQUENCY)
    monkeypatch.setattr(matrix, "low_rank", lambda *given: low_rank(*given[:-1], 3000 * given[-1]))
    assert apart(*solve(ROW, FREQUENCY, COMPRESSED), dense) < 2e-4
    monkeypatch.setattr(matrix, "low_rank", lambda *given: low_rank(*given[:-1], 0.3))
    with pytest.raises(SolveError, match="exact rows of the matrix give a residual"):
        solve(ROW, FREQUENCY, COMPRESSED)


def test_a_stopped_solve_keeps_its_finished_ports_and_frequencies(tmp_path, monkeypatch):
    monkeypatch.setattr(team, "PROGRESS_SECONDS", 0)
    band, before, after = [2e9, 3e9], [""], []
    watch = {"progress": before.append, "should_stop": lambda: "3 GHz, port 2" in before[-1]}
    with pytest.raises(Stopped):
        solve(PAIR, band, COMPRESSED, checkpoint=tmp_path, **watch)
    assert before[2].startswith("MoM at 2 GHz, port 1 of 2: iteration")
    damaged = min(tmp_path.iterdir())
    damaged.write_bytes(damaged.read_bytes()[:-50])
    resumed = solve(PAIR, band, COMPRESSED, checkpoint=tmp_path, progress=after.append)
    assert {line.partition(" of")[0] for line in after} == {"MoM at 2 GHz, port 1", "MoM at 3 GHz, port 2"}
    for ours, theirs in zip(resumed, solve(PAIR, band, COMPRESSED), strict=True):
        np.testing.assert_array_equal(ours.impedance, theirs.impedance)


def test_auto_compresses_what_is_slow_or_too_large_as_a_dense_matrix(monkeypatch):
    def compresses(structure, **keys):
        return assess(structure, FREQUENCY, Settings(**keys)).size.endswith("compressed")

    many_ports = wire_dipoles(400, 0.06, 0.06, 1e-4)
    assert compresses(laptop()) and not compresses(card()) and not compresses(many_ports)
    assert not compresses(laptop(), linear_solver="lapack") and not compresses(laptop(), petsc_options="-pc_type lu")
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=2e9))
    assert compresses(many_ports)


def test_auto_falls_back_on_the_dense_matrix(monkeypatch):
    monkeypatch.setattr(costs, "_compressed", lambda *_: costs.Cost(True, 0, 0))
    monkeypatch.setattr(krylov, "MOST_ITERATIONS", 2)
    monkeypatch.setattr(krylov, "RESTART", 2)
    assert assess(ROW, FREQUENCY).size.endswith("compressed")
    assert apart(*solve(ROW, FREQUENCY), *solve(ROW, FREQUENCY, Settings(matrix="dense"))) < 1e-12


def test_a_job_takes_the_keys():
    dipoles = {"kind": "dipoles", "count": 8, "spacing": 0.05, "length": 0.06, "radius": 1e-4}
    dense, coarse = (run(tables(antenna=dipoles | keys)) for keys in ({}, {"matrix": "compressed", "tolerance": 1e-2}))
    assert 0 < abs(coarse.channel - dense.channel).max() < 1e-2 * abs(dense.channel).max()


@pytest.mark.parametrize(
    "bad",
    [
        {"matrix": "sparse"},
        {"tolerance": 0},
        {"tolerance": np.nan},
        {"matrix": "compressed", "linear_solver": "lapack"},
    ],
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Settings(**bad)
