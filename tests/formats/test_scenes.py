import contextlib
import struct

import numpy as np
import pytest
from floors import run, tables
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hpcmimo
from hpcmimo.formats.scenes import read_scene
from hpcmimo.scene.materials import Layer

CORNERS = [(2, -9, -9), (2, 9, -9), (2, 9, 9), (2, -9, 9)]
OBJ = "".join(f"v {x} {y} {z}\n" for x, y, z in CORNERS) + "usemtl Wall\nf 1/1/1 2//1 3 -1\n"
HEADER = (
    "ply\nformat {} 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
    "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
)
PLY = HEADER.format("ascii") + "".join(f"{x} {y} {z}\n" for x, y, z in CORNERS) + "4 0 1 2 3\n"
LAYER = '<string name="type" value="brick"/><float name="thickness" value="0.2"/>'
BRICK = f'<bsdf type="itu-radio-material" id="b">{LAYER}</bsdf>'
NAMED = '<string name="filename" value="text.ply"/>'
TURNED = '<transform name="to_world"><scale value="9"/><rotate y="1" angle="90"/><translate x="2"/></transform>'
FILES = {
    "a.obj": OBJ.encode(),
    "windows.OBJ": OBJ.upper().replace("\n", "\r\n").encode("utf-16"),
    "text.ply": PLY.encode(),
    "windows.ply": PLY.replace("\n", "\r\n").encode("utf-8-sig"),
    "binary.ply": HEADER.format("binary_little_endian").encode()
    + struct.pack("<12fB4i", *np.ravel(CORNERS), 4, 0, 1, 2, 3),
    "ply.xml": f'<scene>{BRICK}<shape type="ply">{NAMED}<ref id="b"/></shape></scene>'.encode(),
    "shape.xml": f'<scene><shape type="rectangle">{TURNED}{BRICK}</shape></scene>'.encode(),
}
MATERIALS = {"wall": {"layers": [{"thickness": 0.2, "itu": "brick"}]}}
ENDS = (0, 0, 1), [(1, 2, 0.5), (5, 1, 2)]


@pytest.fixture
def folder(tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


@pytest.mark.parametrize("name", FILES)
def test_one_wall_in_every_format_is_the_typed_wall(folder, name):
    typed = {"walls": [{"points": [[2, -9], [2, 9]], "z": [-9, 9], "material": "wall"}], "materials": MATERIALS}
    scene = (
        str(folder / name)
        if name.endswith("xml")
        else {"file": str(folder / name), "material": "wall", "materials": MATERIALS}
    )
    mesh = run(tables(*ENDS, scene=scene, max_interactions=2, resolution=5))
    assert mesh.path_count.values.tolist() == [2, 1]
    np.testing.assert_allclose(mesh.channel, run(tables(*ENDS, scene=typed, max_interactions=2)).channel, rtol=1e-9)


def test_unit_and_up_put_a_file_into_the_scene_s_axes(folder):
    (folder / "y.obj").write_text("v 0 0 0\nv 1000 0 0\nv 0 2000 -3000\nusemtl steel\nf 1 2 3")
    scene = {"file": str(folder / "y.obj"), "unit": "mm", "up": "y", "assign": {"Steel": "pec"}}
    corners = hpcmimo.Job(tables(scene=scene, max_interactions=1)).case().channel.building.corners
    np.testing.assert_allclose(corners, [[[0, 0, 0], [1, 0, 0], [0, 3, 2]]])


def test_a_concave_face_keeps_its_area_and_its_side(folder):
    outline = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
    (folder / "l.obj").write_text("".join(f"v {y} 7 {x}\n" for x, y in outline) + "f 1 2 3 4 5 6")
    corners = read_scene(folder / "l.obj").corners
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 1] / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(3)


def test_blender_s_itu_names_have_sionna_s_thickness(folder):
    (folder / "old.xml").write_text(
        '<scene><bsdf type="twosided" id="mat-itu_glass"/><shape type="cube"><ref id="mat-itu_glass"/></shape></scene>'
    )
    scene = read_scene(folder / "old.xml")
    assert scene.materials["itu_glass"].layers == (Layer(0.1, itu="glass"),)
    assert np.linalg.det(scene.corners).sum() / 6 == pytest.approx(8)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.obj", OBJ + "f 1 2 9", r"b\.obj, line 7: the face names a vertex"),
        ("b.obj", OBJ + "f 1 2", r"b\.obj, line 7: the face has fewer than three"),
        ("b.obj", OBJ + "f 1 3 2 4", r"b\.obj, line 7: the face crosses itself"),
        ("b.obj", OBJ + "v 1 2", r"b\.obj, line 7: cannot be read"),
        ("b.obj", OBJ.replace("v 2 9 9", "v 2 nan 9"), r"b\.obj, line 6: .* no finite number"),
        ("b.obj", OBJ, r'b\.obj.*the material "wall" is not defined'),
        ("b.ply", PLY.replace("2 3\n", "2 4\n"), r"b\.ply, face 0: the face names a vertex"),
        ("b.ply", PLY[:-30], r"b\.ply: cannot be read"),
        (
            "b.xml",
            '<scene><shape type="ply" id="roof"><string name="filename" value="x.ply"/></shape></scene>',
            r'b\.xml: shape "roof": .*x\.ply: no such file',
        ),
        (
            "b.xml",
            '<scene><shape type="cube" id="roof"><ref id="tiles"/></shape></scene>',
            r'shape "roof": its material "tiles"',
        ),
        ("b.xml", '<!DOCTYPE a [<!ENTITY b "c">]><scene/>', "DOCTYPE"),
    ],
)
def test_a_fault_names_the_file_and_the_element(folder, name, content, message):
    (folder / name).write_text(content)
    with pytest.raises(hpcmimo.InputError, match=message):
        hpcmimo.Job(tables(scene=name, max_interactions=1), folder=folder)


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["a.obj", "text.ply", "shape.xml"]),
    st.integers(0, 300),
    st.integers(0, 9),
    st.text('vf 0129-/.\n"', max_size=9),
)
def test_a_damaged_file_is_read_or_refused(folder, name, start, length, text):
    start %= len(FILES[name])
    (folder / f"damaged-{name}").write_bytes(FILES[name][:start] + text.encode() + FILES[name][start + length :])
    with contextlib.suppress(hpcmimo.InputError):
        assert np.isfinite(read_scene(folder / f"damaged-{name}").corners).all()
