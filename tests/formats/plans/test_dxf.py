"""Entities, blocks, units and layer names, on small files made here."""

import ezdxf
import numpy as np
import pytest
import shapely
from ezdxf.disassemble import recursive_decompose
from ezdxf.xclip import XClip
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcmimo.errors import InputError
from hpcmimo.formats.plans.drawing import Drawing, Unit
from hpcmimo.formats.plans.dxf import read
from hpcmimo.formats.plans.dxf.read import read_dxf
from hpcmimo.formats.plans.layers import Finish, choose_layers, guess_layers
from hpcmimo.formats.plans.lines import lines_of
from hpcmimo.formats.plans.rooms import find_rooms
from hpcmimo.formats.plans.scale import declared_scale
from hpcmimo.formats.plans.walls.find import find_walls

LINE = "0\nLINE\n8\nWände\n10\n0\n20\n0\n11\n4\n21\n3\n"
BARE = f"0\nSECTION\n2\nENTITIES\n{LINE}0\nENDSEC\n0\nEOF\n"


@pytest.fixture
def document():
    return ezdxf.new()


@pytest.fixture
def reread(document, tmp_path):
    def save_and_read(**options):
        document.saveas(tmp_path / "plan.dxf", **options)
        return read_dxf(tmp_path / "plan.dxf")

    return save_and_read


def length(lines):
    return np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).sum()


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_each_kind_of_line_has_its_length(document, reread, form):
    space, square = document.modelspace(), [(0, 0), (2, 0), (2, 2), (0, 2)]
    space.add_line((0, 0, 7), (3, 4, 9), {"layer": "line"})
    space.add_arc((1, 1), 2, 300, 30, dxfattribs={"layer": "arc"})
    space.add_circle((1, 1), 2, {"layer": "circle"})
    space.add_ellipse((0, 0), (2, 0), 0.5, dxfattribs={"layer": "ellipse"})
    space.add_lwpolyline([(0, 0, 1), (2, 0, 0)], "xyb", close=True, dxfattribs={"layer": "bulge"})
    space.add_polyline2d(square, close=True, dxfattribs={"layer": "polyline"})
    space.add_polyline3d(square, dxfattribs={"layer": "3d"})
    space.add_rational_spline([(1, 0), (1, 1), (0, 1)], [1, 0.5**0.5, 1], 2, dxfattribs={"layer": "spline"})
    space.add_hatch(dxfattribs={"layer": "hatch"}).paths.add_polyline_path(square)
    space.add_solid([(0, 0), (2, 0), (0, 2), (2, 2)], {"layer": "solid"})
    space.add_lwpolyline([(0, 0), (5, 0)], dxfattribs={"layer": "wide", "const_width": 0.2})
    space.add_mline([(0, 0), (5, 0)], dxfattribs={"layer": "mline"})
    space.add_text("note", dxfattribs={"layer": "text"})
    space.add_line((0, 0), (1, 0), {"layer": "invisible", "invisible": 1})
    document.paperspace().add_line((0, 0), (1, 0), {"layer": "title block"})
    expected = {"line": 5, "arc": np.pi, "circle": 4 * np.pi, "ellipse": 9.68845, "bulge": np.pi + 2, "polyline": 8}
    expected |= {"3d": 6, "spline": np.pi / 2, "hatch": 8, "solid": 8, "wide": 10.4, "mline": 10}
    assert {name: length(x) for name, x in reread(fmt=form).layers.items()} == pytest.approx(expected, rel=1e-3)


def test_a_mirrored_arc_is_on_the_other_side(document, reread):
    document.modelspace().add_arc((5, 0), 1, 0, 90, dxfattribs={"extrusion": (0, 0, -1)})
    assert shapely.multilinestrings(reread().layers["0"]).bounds == pytest.approx((-6, 0, -5, 1))


def test_nested_blocks_and_arrays_lie_where_ezdxf_explodes_them(document, reread):
    inner, outer = document.blocks.new("inner", base_point=(1, 2)), document.blocks.new("outer")
    inner.add_line((1, 2), (4, 3))
    inner.add_line((0, 0), (0, 1), {"layer": "OWN"})
    outer.add_blockref("inner", (3, 1), {"rotation": 90, "xscale": -2, "yscale": 2})
    document.layers.add("Own")
    insert = document.modelspace().add_blockref("outer", (10, 20), {"layer": "walls", "rotation": 30}).set_scale(3)
    insert.grid(size=(2, 3), spacing=(40, 50))
    layers = reread().layers
    assert set(layers) == {"walls", "Own"}
    for ours, theirs in (("walls", "0"), ("Own", "OWN")):
        lines = [x.dxf for x in recursive_decompose([insert]) if x.dxf.layer == theirs]
        expected = sorted([*line.start.vec2, *line.end.vec2] for line in lines)
        np.testing.assert_allclose(sorted(layers[ours].reshape(-1, 4).tolist()), expected, atol=1e-9)


def test_a_block_on_a_frozen_layer_is_hidden_but_not_one_on_a_layer_that_is_off(document, reread):
    document.layers.add("Old").freeze()
    document.layers.add("Off").off()
    document.blocks.new("wing").add_line((0, 0), (5, 0), {"layer": "Walls"})
    document.modelspace().add_blockref("wing", (0, 1), {"layer": "Old"})
    document.modelspace().add_blockref("wing", (0, 2), {"layer": "Off"})
    drawing = reread()
    assert drawing.layers["Walls"].tolist() == [[[0, 2], [5, 2]]]
    assert drawing.layers["Walls (in Old)"].tolist() == [[[0, 1], [5, 1]]]
    assert list(guess_layers(drawing)) == ["Walls"]


def test_a_clipped_block_ends_at_its_boundary(document, reread):
    block = document.blocks.new("site", base_point=(1, 0))
    block.add_line((0, 3), (50, 3))
    block.add_line((0, 30), (50, 30), {"layer": "outside"})
    insert = document.modelspace().add_blockref("site", (100, 0), {"xscale": -2})
    XClip(insert).set_block_clipping_path([(1, 0), (5, 5)])
    assert {name: x.tolist() for name, x in reread().layers.items()} == {"0": [[[100, 3], [92, 3]]]}


@pytest.mark.parametrize("kind", ["add_lwpolyline", "add_polyline2d"])
def test_each_segment_of_a_polyline_has_its_own_width(document, reread, kind):
    rows = [(0, 0, 0.3, 0.3), (5, 0, 0.1, 0.1), (5, 4, 0.1, 0.1), (0, 4, 0.2, 0.2)]
    getattr(document.modelspace(), kind)(rows, format="xyse", close=True)
    walls = find_walls(reread().layers, {"0": Finish("brick")})
    assert {wall.thickness: wall.length for wall in walls} == pytest.approx({0.3: 5, 0.1: 9, 0.2: 4})


@pytest.mark.parametrize("kind", ["add_polyline2d", "add_polyline3d"])
def test_the_frame_of_a_smoothed_polyline_is_no_line(document, reread, kind):
    polyline = getattr(document.modelspace(), kind)([])
    polyline.append_vertices([(0, 0), (2, 1), (4, 0)], {"flags": 8})
    polyline.append_vertices([(0, 0), (2, 2), (4, 0)], {"flags": 16})
    assert reread().layers["0"].tolist() == [[[0, 0], [2, 1]], [[2, 1], [4, 0]]]


def test_a_door_cut_into_a_multiline_stays_open(document, reread):
    start = document.modelspace().add_mline([(0, 0), (5, 0)]).vertices[0]
    start.line_params = [(offset, 0, 2, 3) for offset, _ in start.line_params]
    np.testing.assert_allclose(reread().layers["0"][..., 0], [[0, 2], [3, 5]] * 2, atol=1e-12)


def test_a_multiline_needs_no_style(document, reread):
    ring = document.modelspace().add_mline([(0, 0), (5, 0), (5, 4), (0, 4)], close=True)
    ring.dxf.style_name, ring.dxf.style_handle = "purged", "FFFF"
    assert length(reread().layers["0"]) == pytest.approx(18 + 26)


def test_a_faulty_spline_does_not_stop_the_import(document, reread):
    document.modelspace().add_line((0, 0), (5, 0))
    document.modelspace().add_spline([(1, 1)] * 3)
    document.modelspace().add_spline().control_points = [(0, 0), (1, 1)]
    assert reread().unread == {"faulty SPLINE": 2}


def test_a_plan_in_paper_space_is_pointed_out(document, reread):
    document.paperspace().add_line((0, 0), (5, 0))
    with pytest.raises(InputError, match="Paper space is not read"):
        reread()


def test_a_text_is_where_it_is_anchored(document, reread):
    document.modelspace().add_line((0, 0), (5, 0))
    document.modelspace().add_text("mirrored", dxfattribs={"insert": (2, 1), "extrusion": (0, 0, -1)})
    document.modelspace().add_text("centred", dxfattribs={"insert": (-9, 1), "align_point": (3, 1), "halign": 1})
    document.modelspace().add_text("origin", dxfattribs={"insert": (0, 0)})
    assert [label[1:] for label in reread().labels] == [("mirrored", -2, 1), ("centred", 3, 1), ("origin", 0, 0)]


def test_what_is_not_read_is_reported(document, reread):
    document.add_xref_def("core.dwg", "core")
    document.modelspace().add_blockref("core", (0, 0))
    document.modelspace().add_polyface().append_face([(0, 0, 0), (1, 0, 0), (1, 0, 1)])
    with pytest.raises(InputError, match=r"no lines, only .*'core', mesh"):
        reread()
    document.modelspace().add_line((0, 0), (1, 0))
    assert list(reread().unread.values()) == [1, 1]


def test_a_block_that_contains_itself(document, reread):
    document.blocks.new("a").add_blockref("b", (0, 0))
    document.blocks.new("b").add_blockref("A", (0, 0))
    document.modelspace().add_blockref("a", (0, 0))
    with pytest.raises(InputError, match="contains itself"):
        reread()


@pytest.mark.parametrize(("depth", "copies", "cause"), [(60, 1, "nested more than 50"), (12, 10, "5,000,000 lines")])
def test_blocks_too_deep_or_too_many(document, reread, depth, copies, cause):
    document.blocks.new("b0").add_line((0, 0), (1, 0))
    for level in range(1, depth):
        block = document.blocks.new(f"b{level}")
        for copy in range(copies):
            block.add_blockref(f"b{level - 1}", (copy, 0))
    document.modelspace().add_blockref(f"b{depth - 1}", (0, 0))
    with pytest.raises(InputError, match=cause):
        reread()


def test_an_array_of_a_billion(document, reread):
    document.blocks.new("tile").add_line((0, 0), (1, 0))
    document.modelspace().add_blockref("tile", (0, 0)).grid(size=(32_000, 32_000), spacing=(1, 1))
    with pytest.raises(InputError, match="copies of the block 'tile'"):
        reread()


def test_a_file_too_large(reread, monkeypatch):
    monkeypatch.setattr(read, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than"):
        reread()


@pytest.mark.parametrize(
    "content",
    [
        BARE.encode("cp1252"),
        BARE.replace("\n", "\r\n").encode("cp1252"),
        BARE.replace("ä", "\\U+00E4").encode(),
        BARE.encode("utf-8"),
        BARE.encode("utf-8-sig"),
        BARE.encode("utf-16"),
    ],
)
def test_a_file_of_entities_alone_in_any_encoding_has_no_unit(tmp_path, content):
    (tmp_path / "plan.dxf").write_bytes(content)
    drawing = read_dxf(tmp_path / "plan.dxf")
    assert {name: lines.tolist() for name, lines in drawing.layers.items()} == {"Wände": [[[0, 0], [4, 3]]]}
    assert drawing.unit is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a DXF"),
        ("AC1032\0\0\0", "DWG"),
        (BARE[:-16], "cut short"),
        (BARE.replace("\n4\n", "\nnan\n"), "no number"),
        (BARE.replace("\n4\n", "\n1e300\n"), "no number"),
        (BARE.replace("\n4\n", "\n4,5\n"), "damaged"),
    ],
)
def test_bad_files_are_named(tmp_path, text, cause):
    (tmp_path / "plan.dxf").write_text(text, "cp1252")
    with pytest.raises(InputError, match=f"plan.dxf: .*{cause}"):
        read_dxf(tmp_path / "plan.dxf")


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.sampled_from(["LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE", "INSERT", "HATCH", "X"]),
    st.lists(
        st.tuples(
            st.sampled_from([2, 8, 10, 20, 11, 21, 40, 41, 42, 43, 50, 51, 70, 71, 90, 210, 230]),
            st.sampled_from(["0", "1", "-1", "3", "1e-300", "1e11", "1e308", "nan", "inf", "x", ""]),
        )
    ),
)
@pytest.mark.slow
def test_any_entity_is_read_or_refused(tmp_path_factory, kind, tags):
    path = tmp_path_factory.getbasetemp() / "any.dxf"
    path.write_text(BARE.replace(LINE, f"{LINE}0\n{kind}\n" + "".join(f"{a}\n{b}\n" for a, b in tags)), "cp1252")
    try:
        drawing = read_dxf(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(np.isfinite(lines).all() for lines in drawing.layers.values())


def named(*names, hidden=()):
    return Drawing(dict.fromkeys(names, np.zeros((1, 2, 2))), hidden=frozenset(hidden))


def test_layers_are_guessed_from_their_names():
    walls = {"A-WALL": "auto", "house$0$A-WALL-FULL": "auto", "Außenwände": "auto", "01_Mur_béton": "concrete"}
    walls |= {"Brick walls": "brick", "A-GLAZ": "glass", "Curtain Wall": "glass", "S-COLS": "concrete"}
    others = ["0", "A-DOOR", "S-STEM-WALL", "A-WALL-PATT", "Wall text", "wall-house|Furniture", "Mural", "Old walls"]
    walls |= {"Lightweight walls": "auto", "ExtWalls": "auto", "Studio walls": "auto", "Concourse walls": "auto"}
    others += ["WallHatch", "Wand Abbruch", "Murs hachures", "Muros cotas", "Walls removed", "Fiberglass", "Swallow"]
    guessed = guess_layers(named(*walls, *others, hidden=["Old walls"]))
    assert {name: finish.material for name, finish in guessed.items()} == walls


def test_rules_replace_the_guess_and_later_ones_earlier_ones():
    drawing = named("A-WALL", "x[1]", "X[2]-glass")
    rules = [("x[*]*", Finish("brick")), ("*GLASS", Finish("glass"))]
    assert choose_layers(drawing, rules) == {"x[1]": Finish("brick"), "X[2]-glass": Finish("glass")}
    with pytest.raises(InputError, match="Did you mean 'A-WALL'"):
        choose_layers(drawing, [("wall", Finish())])
    with pytest.raises(InputError, match="'cheese' is no material"):
        choose_layers(drawing, [("A-WALL", Finish("cheese"))])


def test_a_pattern_takes_hidden_layers_only_if_it_fits_no_other():
    drawing = named("A-WALL", "A-WALL-OLD", hidden=["A-WALL-OLD"])
    assert list(choose_layers(drawing, [("A-WALL*", Finish())])) == ["A-WALL"]
    assert list(choose_layers(drawing, [("*OLD", Finish())])) == ["A-WALL-OLD"]


def test_the_declared_unit_must_make_a_building():
    rooms = [shapely.box(x, y, x + 380, y + 380) for x in range(0, 6000, 400) for y in range(0, 2000, 400)]
    centimetres = lines_of(shapely.boundary(rooms))
    assert declared_scale(centimetres, Unit("cm", 0.01)) == 0.01
    faults = {None: "declares no unit", Unit("m", 1): "too large", Unit("mm", 1e-3): "rooms about 0.38 m wide"}
    for unit, cause in faults.items():
        with pytest.raises(InputError, match=rf"(?s){cause}.*Say.*--unit cm +59.8 × 19.8 m +plausible"):
            declared_scale(centimetres, unit)


def test_rooms_take_the_name_of_a_text_or_of_their_layer(document, reread):
    for x in (0, 400, 800):
        document.modelspace().add_lwpolyline(
            shapely.box(x, 0, x + 400, 300).exterior.coords, dxfattribs={"layer": "Office"}
        )
    document.modelspace().add_mtext("Meeting\\Proom", {"layer": "Office", "insert": (500, 100)})
    document.modelspace().add_text("12 m²", dxfattribs={"layer": "Notes", "insert": (100, 100)})
    rooms = find_rooms(reread(), ["Office"], 0.01)
    assert [(x.name, shapely.Polygon(x.points).area) for x in rooms] == [
        ("Office (1)", 12),
        ("Meeting room", 12),
        ("Office (2)", 12),
    ]
