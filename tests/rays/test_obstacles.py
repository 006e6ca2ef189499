"""Thin, small and round obstacles: the right value where rays can give one, and a flag where they cannot."""

import itertools

import numpy as np
import pytest
from floors import as_mesh, nine_rooms, run, tables
from scipy.special import hankel2

import hpcmimo
from hpcmimo.constants import wavenumber_at
from hpcmimo.sweep.flags import OBSTACLE

K = wavenumber_at(2.45e9)
PARTITION = [[3, 0], [6, 0]]


def metal(*lines):
    return {"walls": [{"material": "pec", "points": np.asarray(line).tolist(), "z": [-500, 500]} for line in lines]}


def column(sides, radius=0.4):
    angles = 0.06 + 2 * np.pi * (np.arange(sides + 1) % sides) / sides
    return metal(np.column_stack([4 + radius * np.cos(angles), radius * np.sin(angles)]))


def relative(scene, receivers, diffractions, tx=(0, 0, 0), turn=None):
    """The field over that in free space, and whether each link has the flag."""
    job = tables(tx, np.asarray(receivers).tolist(), {"kind": "ideal"})
    job |= {end: job[end] | (turn or {}) for end in ("tx", "rx")}
    keys = {"scene": scene, "max_interactions": 3, "max_diffractions": diffractions}
    result = run(job | {"channel": job["channel"] | keys})
    return (result.channel / run(job).channel).values.ravel(), (result.model_warning.values & OBSTACLE > 0).tolist()


def moment_method(lines, tx, receivers):
    """The same field in two dimensions, polarised along the metal (Harrington, Field Computation, section 3-2)."""
    pieces = [(complex(*a), complex(*b)) for line in lines for a, b in itertools.pairwise(line)]
    cuts = [np.linspace(a, b, int(3 * K * abs(b - a))) for a, b in pieces]
    centres = np.concatenate([(x[1:] + x[:-1]) / 2 for x in cuts])
    matrix = hankel2(0, K * abs(centres[:, None] - centres) + np.eye(len(centres)))
    widths = np.concatenate([abs(np.diff(x)) for x in cuts])
    np.fill_diagonal(matrix, 1 - 2j / np.pi * np.log(np.exp(np.euler_gamma - 1) * K * widths / 4))
    source, targets = complex(*tx[:2]), np.asarray(receivers) @ [1, 1j, 0]
    currents = np.linalg.solve(matrix, hankel2(0, K * abs(centres - source)))
    return 1 - hankel2(0, K * abs(targets[:, None] - centres)) @ currents / hankel2(0, K * abs(targets - source))


@pytest.mark.parametrize("diffractions", [0, 1, 2])
@pytest.mark.parametrize("yaw", [0, 33, 90, 180])
@pytest.mark.slow
def test_a_wall_seen_edge_on_is_symmetric_and_invisible_to_the_field_across_it(diffractions, yaw):
    def turned(points):
        moved = np.asarray(points) @ [1, 1j] * np.exp(1j * np.radians(yaw))
        return np.column_stack([moved.real, moved.imag, 0 * moved.real])

    scene, line = metal(turned(PARTITION)[:, :2]), turned([[9, -0.05], [9, 0], [9, 0.05]])
    across, _ = relative(scene, line, diffractions, turn={"roll": 90, "yaw": yaw})
    along, flagged = relative(scene, line, diffractions)
    back, _ = relative(scene, [[0, 0, 0]], diffractions, tuple(line[0]), {"roll": 90, "yaw": yaw})
    np.testing.assert_allclose([*across, *back], 1, atol=0.005)
    assert along[0] == pytest.approx(along[2], abs=1e-3)
    assert flagged == [diffractions < 2] * 3


@pytest.mark.slow
def test_a_level_sheet_seen_edge_on_is_invisible_too():
    scene = {"slabs": [{"z": 0, "points": [[3, -50], [6, -50], [6, 50], [3, 50]], "material": "pec"}]}
    field, flagged = relative(scene, [[9, 0, -0.05], [9, 0, 0], [9, 0, 0.05]], 1)
    np.testing.assert_allclose(field, 1, atol=0.005)
    assert all(flagged)


def test_antennas_that_lie_on_a_sheet_keep_its_reflection():
    field, _ = relative(metal([[-50, 0], [50, 0]]), [[9, 0, 0]], 0, turn={"roll": 90})
    assert field[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("lines", "tx", "tolerance"),
    [
        ([PARTITION], (0, 0, 0), 0.01),
        ([PARTITION], (0, 0.2, 0), 0.01),
        ([[[3, -0.25], [3.5, -0.25], [3.5, 0.25], [3, 0.25], [3, -0.25]]], (0, 0.1, 0), 0.05),
        ([[[3, 0], [5, 0], [5, -1], [3, -1], [3, 0]]], (0, -0.1, 0), 0.02),
    ],
)
def test_slope_diffraction_carries_the_field_along_a_metal_face(lines, tx, tolerance):
    receivers = np.linspace([9, -0.2, 0], [9, 0.8, 0], 11)
    field, _ = relative(metal(*lines), receivers, 2, tx)
    assert abs(field - moment_method(lines, tx, receivers)).max() < tolerance


@pytest.mark.parametrize(("second", "share"), [(-500, 1 / 3), (500, 1 / 6)])
@pytest.mark.parametrize("roll", [0, 90])
def test_two_knife_edges_on_the_line_of_sight_pass_the_paraxial_share(second, share, roll):
    """It is ¼ ± arcsin(½)/2π for three equal spacings (Millington, Hewitt and Immirzi, Proc. IEE 109C, 1962).

    The screens lean apart, so that they do not reflect into each other.
    """
    scene, turn = metal([[3, 0], [-200, -500]], [[6, 0], [100, second]]), {"roll": roll}
    found = [relative(scene, [[9, 1e-4, 0]], diffractions, turn=turn) for diffractions in (1, 2)]
    assert abs(found[1][0][0]) == pytest.approx(share, abs=0.02)
    assert [flagged for _, flagged in found] == [[True], [False]]


@pytest.mark.parametrize("sides", [8, 16, 32, 1000])
@pytest.mark.parametrize("diffractions", [0, 2])
def test_the_shadow_of_a_round_column_is_flagged_however_finely_it_is_drawn(sides, diffractions):
    receivers = [[7, 0, 0], [7, 0.3, 0], [7, 0.6, 0]]
    _, flagged = relative(column(sides), receivers, diffractions * (sides < 100))
    assert flagged == [True] * 3


@pytest.mark.parametrize("meshed", [False, True])
@pytest.mark.parametrize(("width", "expected"), [(0.03, [True, True, False]), (0.5, [False] * 3)])
def test_a_narrow_face_is_flagged_where_it_hides_or_reflects(tmp_path, meshed, width, expected):
    walls = [{"material": "pec", "points": [[4, -width / 2], [4, width / 2]]}]
    scene = {"walls": walls, "height": 90, "floor": "pec", "ceiling": "pec"}
    scene = as_mesh(scene, tmp_path / "strip.obj", 3) if meshed else scene
    assert relative(scene, [[8, 0, 45], [1, 0, 45], [1, 3, 45]], 0, (0, 0, 45))[1] == expected


def test_the_doorways_of_an_office_with_light_walls_are_not_flagged():
    spots = np.random.default_rng(0).uniform([0, 0, 1], [15, 40, 2], (50, 3))
    for diffractions in (0, 1):
        assert not any(relative(nine_rooms(), spots, diffractions, (7.47, 34.8, 2))[1])


def test_one_edge_and_a_wall_cut_into_short_pieces_are_not_flagged():
    pieces = [[[4, y], [4, y + 0.05]] for y in np.arange(0, 3, 0.05)]
    for diffractions in (0, 1):
        assert not any(relative(metal(*pieces), np.linspace([8, -2, 0], [8, 2, 0], 21), diffractions)[1])


def test_the_warning_names_the_cause():
    job = tables((0, 0, 0), [[7, 0, 0]], scene=column(32), max_interactions=1)
    with pytest.warns(hpcmimo.ModelWarning) as caught:
        hpcmimo.run(job, backend="serial", quiet=True)
    assert any("round column" in str(warning.message) for warning in caught)
