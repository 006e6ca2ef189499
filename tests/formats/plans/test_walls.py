"""Walls are drawn from known centre lines, in the ways that architects draw them, and must be found again."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import shapely
from drawings import SHELL, arc, body, drawn, outline
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity

from hpcmimo.errors import InputError
from hpcmimo.formats.plans.building import KINDS, DrawnStorey, Finish
from hpcmimo.formats.plans.lines import lines_of
from hpcmimo.formats.plans.walls.find import find_walls
from hpcmimo.formats.plans.write import scene_text
from hpcmimo.job.fields import Context, validate
from hpcmimo.job.files import Files
from hpcmimo.job.scene import SceneTable
from hpcmimo.scene.panels import panels_of


def found(lines, **options):
    return find_walls({"walls": lines}, {"walls": Finish("brick")}, **options)


def centre_lines(walls):
    return shapely.MultiLineString([wall.points for wall in walls])


def assert_on(walls, polylines, tolerance=1e-3):
    truth = shapely.MultiLineString(polylines)
    assert shapely.hausdorff_distance(centre_lines(walls), truth, densify=0.05) <= tolerance
    assert centre_lines(walls).length == pytest.approx(truth.length, abs=10 * tolerance)


def crossed(walls, start, end):
    """The material and thickness of each wall on a straight line."""
    ray = shapely.LineString([start, end])
    hits = ((wall, ray.intersection(shapely.LineString(wall.points))) for wall in walls)
    return sorted((wall.material, wall.thickness) for wall, hit in hits for _ in shapely.get_coordinates(hit))


def loaded(walls):
    """The panels of the scene file that the walls make."""
    walls = [wall._replace(material=wall.material.replace("auto", "brick")) for wall in walls]
    text = scene_text([DrawnStorey("", 3, walls)], KINDS["general"], "plan.dxf")
    return panels_of(validate(SceneTable, tomllib.loads(text), Context(Files(Path()))).scene)


def sealed_rooms(walls):
    """How many areas of over 1 m² the written walls enclose, with no opening of 4 µm."""
    sealed = shapely.union_all(shapely.buffer(shapely.linestrings(loaded(walls).ends), 2e-6, quad_segs=2))
    return sum(shapely.Polygon(hole).area > 1 for part in shapely.get_parts(sealed) for hole in part.interiors)


INNER = [[(4, 0), (4, 6)], [(0, 3), (9, 3)]]


@pytest.mark.parametrize("merged", [True, False], ids=["one outline", "overlapping outlines"])
def test_corners_tees_and_a_crossing(merged):
    parts = [body(SHELL, 0.3), *(body(points, 0.12) for points in INNER)]
    walls = found(outline(*parts) if merged else np.concatenate([outline(part) for part in parts]))
    assert_on(walls, [SHELL, *INNER])
    assert sorted((wall.thickness, len(wall.points)) for wall in walls) == [(0.12, 2), (0.12, 2), (0.3, 5)]


@pytest.mark.parametrize("offsets", [(0, 0.3), (0, 0.1, 0.3), (0, 0.015, 0.285, 0.3), (0, 0.1, 0.2, 0.3, 0.3, 0.0004)])
def test_the_layers_of_a_wall_count_once(offsets):
    (wall,) = found(drawn(*([(0, y), (5, y)] for y in offsets)))
    assert_on([wall], [[(0, 0.15), (5, 0.15)]])
    assert (wall.thickness, wall.assumed) == (0.3, False)


def test_two_walls_with_a_duct_between_them_stay_two():
    walls = found(drawn(*([(0, y), (5, y)] for y in (0, 0.1, 0.5, 0.6))))
    assert_on(walls, [[(0, 0.05), (5, 0.05)], [(0, 0.55), (5, 0.55)]])


def test_lines_farther_apart_than_the_thickest_wall_are_walls_themselves():
    lines = [[(0, 0), (5, 0)], [(0, 0.3), (5, 0.3)]]
    assert_on(found(drawn(*lines), thickest=0.2), lines)


def test_single_lines_drawn_twice_and_in_pieces():
    (wall,) = found(drawn([(0, 0), (3, 0)], [(5, 0), (2, 0)], [(0, 0), (3, 0)], [(1, 0.002), (4, 0.002)]))
    assert_on([wall], [[(0, 0), (5, 0)]], 2e-3)
    assert (wall.thickness, wall.assumed) == (0.115, True)


def test_sloppy_corners_close():
    lines = drawn(
        [(0.02, 0), (5.03, 0)],
        [(5, -0.02), (5, 3.98)],
        [(4.99, 4), (0, 4)],
        [(0, 4), (0, 0.01)],
        [(2, 0.03), (2, 4.02)],
    )
    walls = found(lines)
    assert_on(walls, [[(0, 0), (5, 0), (5, 4), (0, 4), (0, 0)], [(2, 0), (2, 4)]])
    assert sealed_rooms(walls) == 2


@pytest.mark.parametrize("thickness", [0, 0.1, 0.4])
@pytest.mark.parametrize(("opening", "stays"), [(0.003, False), (0.04, False), (0.15, True), (0.6, True), (0.9, True)])
def test_hairline_gaps_close_and_openings_stay(thickness, opening, stays):
    halves = [[(0, 0), (3, 0)], [(3 + opening, 0), (7, 0)]]
    lines = outline(*(body(half, thickness) for half in halves)) if thickness else drawn(*halves)
    assert_on(found(lines), halves if stays else [[(0, 0), (7, 0)]])


def test_a_short_stub_beside_a_door_is_kept():
    truth = [[(0, 0), (0, 4)], [(-0.2, 0), (3, 0)], [(-1.1, 0), (-4, 0)]]
    assert_on(found(outline(*(body(points, 0.12) for points in truth))), truth)


def test_a_change_of_thickness_leaves_no_slit():
    walls = found(outline(shapely.box(0, 0, 3, 0.1), shapely.box(3, 0, 6, 0.4)))
    assert crossed(walls, (1, -1), (1, 1)) == [("brick", 0.1)]
    assert crossed(walls, (5, -1), (5, 1)) == [("brick", 0.4)]
    assert len(crossed(walls, (2, 0.12), (4, 0.12))) == 1


def test_a_pilaster_does_not_break_its_wall():
    assert_on(found(outline(shapely.box(0, 0, 6, 0.2), shapely.box(3, 0, 3.4, 0.6))), [[(0, 0.1), (6, 0.1)]])


@pytest.mark.parametrize(("radius", "radii"), [(6, (-0.1, 0.1)), (2, (-0.15, 0.15)), (1.5, (-0.25, 0.05, 0.25))])
def test_a_curved_wall_whose_faces_have_different_chords(radius, radii):
    walls = found(drawn(*(arc(radius + offset, 61 + 17 * i) for i, offset in enumerate(radii))))
    assert abs(np.linalg.norm(shapely.get_coordinates(centre_lines(walls)), axis=1) - radius).max() < 0.02
    for end in arc(10, 50, 0.1, 3):
        ((_, thickness),) = crossed(walls, (0, 0), end)
        assert thickness == pytest.approx(2 * radii[-1], abs=0.011)


@pytest.mark.parametrize("shape", [shapely.box(-0.25, -0.25, 0.25, 0.25), shapely.Point(0, 0).buffer(0.25)])
def test_a_column_is_as_thick_from_every_side_even_near_a_wall(shape):
    walls = found(outline(shape, shapely.box(-3, 0.45, 3, 0.65)))
    for start, end in [((-1, 0.01), (1, 0.01)), ((0.01, -1), (0.01, 0.3))]:
        assert sum(thickness for _, thickness in crossed(walls, start, end)) == pytest.approx(0.5, abs=0.04)
    assert crossed(walls, (-1, 0.35), (1, 0.35)) == []


def test_a_small_shaft_is_no_column():
    ring = [(0, 0), (0.9, 0), (0.9, 0.9), (0, 0.9), (0, 0)]
    assert_on(found(outline(body(ring, 0.1), body([(0.9, 0), (4, 0)], 0.1))), [ring, [(0.9, 0), (4, 0)]])


@pytest.mark.parametrize("through", [True, False], ids=["wall drawn through", "wall interrupted"])
@pytest.mark.parametrize("pane", [(0,), (-0.15, 0, 0.15), (0.05, 0.06)])
def test_a_window_takes_the_place_of_its_wall(through, pane):
    wall = body(SHELL, 0.3) if through else body(SHELL, 0.3).difference(shapely.box(2, -1, 4, 1))
    layers = {"glass": drawn(*([(2, y), (4, y)] for y in pane)), "wall": outline(wall)}
    walls = find_walls(layers, {"glass": Finish("glass"), "wall": Finish("brick")})
    assert crossed(walls, (3, -1), (3, 1)) == [("glass", 0.01)]
    assert crossed(walls, (1.9, -1), (1.9, 1)) == [("brick", 0.3)]
    assert sealed_rooms(walls) == 1


def test_one_wall_on_two_layers_is_of_the_later():
    lines = outline(body([(0, 0), (5, 0)], 0.2))
    walls = find_walls({"a": lines, "b": lines}, {"a": Finish("brick"), "b": Finish("wood")})
    assert crossed(walls, (1, -1), (1, 1)) == [("wood", 0.2)]


def test_the_two_faces_of_a_wall_may_be_on_different_layers():
    layers = {"a": drawn([(0, 0), (5, 0)]), "b": drawn([(0, 0.2), (5, 0.2)])}
    assert_on(find_walls(layers, {"a": Finish("brick"), "b": Finish("concrete")}), [[(0, 0.1), (5, 0.1)]])


def test_exploded_hatching_inside_a_wall_is_no_wall():
    wall = body(SHELL, 0.3)
    hatching = shapely.intersection([shapely.LineString([(x, -1), (x + 8, 7)]) for x in np.arange(-7, 9, 0.1)], wall)
    assert_on(found(np.concatenate([outline(wall), lines_of(hatching)])), [SHELL])


def test_crowded_lines_are_refused(monkeypatch):
    monkeypatch.setattr("hpcmimo.formats.plans.lines.MAX_CROSSINGS", 1000)
    with pytest.raises(InputError, match="side by side"):
        found(drawn(*([(0, y), (5, y)] for y in np.arange(100) / 200)))
    weave = drawn(*([(0, y), (40, y)] for y in range(40)))
    with pytest.raises(InputError, match="1,000 pairs of lines cross"):
        found(np.concatenate([weave, weave[..., ::-1]]))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    angle=st.floats(0, 180),
    shear=st.floats(-35, 35),
    thicknesses=st.lists(st.sampled_from([0, 0.075, 0.125, 0.2, 0.365]), min_size=3, max_size=3),
    offset=st.sampled_from([0, 5_712_345.678]),
)
def test_rooms_stay_sealed_at_any_angle_and_in_survey_coordinates(angle, shear, thicknesses, offset):
    truth = [affinity.skew(shapely.LineString(points), shear, origin=(0, 0)) for points in (SHELL, *INNER)]
    truth = [shapely.get_coordinates(affinity.rotate(line, angle, origin=(0, 0))) for line in truth]
    solid = [body(points, thickness) for points, thickness in zip(truth, thicknesses, strict=True) if thickness]
    single = [drawn(points) for points, thickness in zip(truth, thicknesses, strict=True) if not thickness]
    walls = found(np.concatenate(single + ([outline(*solid)] if solid else [])) + offset)
    assert sealed_rooms(walls) == 4
    length = sum(shapely.LineString(points).length for points in truth)
    assert centre_lines(walls).length == pytest.approx(length, rel=0.02)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([0.002, 0.03, 0.2, 1]))
def test_any_scribble_gives_a_scene_that_loads(seed, pitch):
    random = np.random.default_rng(seed)
    layers = {name: random.integers(0, 3, (6, 2, 2)) + pitch * random.integers(0, 4, (6, 2, 2)) for name in "abc"}
    walls = find_walls(layers, {"a": Finish(), "b": Finish("glass"), "c": Finish("brick")})
    assert len(loaded(walls).ends) > 0
