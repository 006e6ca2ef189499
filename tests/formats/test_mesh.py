import meshio
import numpy as np
import pytest
from mom_shapes import ORIGIN, X, Z, grid

from hpcmimo.antennas.geometry import Gap, Structure, Surface
from hpcmimo.errors import InputError
from hpcmimo.formats.mesh import read_mesh
from hpcmimo.mom import solve

# A strip dipole in millimetres. Points 6 and 19 are the ends of the edge across its middle.
STRIP = grid(-X - 30 * Z, 2 * X, 60 * Z, (1, 12))

# Two squares side by side, the first a quadrangle. The line between them is in two groups.
TWO_GROUPS = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "feed"
1 2 "all cuts"
2 1 "metal"
$EndPhysicalNames
$Entities
0 1 1 0
1 1 0 0 1 1 0 2 1 2 0
1 0 0 0 2 1 0 1 1 0
$EndEntities
$Nodes
1 6 11 16
2 1 0 6
11
12
13
14
15
16
0 0 0
1 0 0
2 0 0
0 1 0
1 1 0
2 1 0
$EndNodes
$Elements
3 4 1 4
1 1 1 1
1 12 15
2 1 3 1
2 11 12 15 14
2 1 2 2
3 12 13 16
4 12 16 15
$EndElements
"""


def write_gmsh(path, version, binary, names=True):
    tags = [np.array([7]), np.full(len(STRIP.triangles), 1)]
    entities = np.tile([2, 1], (len(STRIP.points), 1))
    entities[[6, 19]] = 1, 7
    mesh = meshio.Mesh(
        STRIP.points,
        [("line", np.array([[6, 19]])), ("triangle", STRIP.triangles)],
        point_data={"gmsh:dim_tags": entities} if version == "4.1" else {},
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"feed": np.array([7, 1]), "metal": np.array([1, 2])} if names else {},
    )
    meshio.gmsh.write(path, mesh, version, binary=binary)
    return path


def impedance(surface, port):
    return solve(Structure(surfaces=(surface,), ports=(port,)), [2.4e9], patterns=False)[0].impedance[0, 0]


@pytest.fixture(scope="module")
def wanted():
    return impedance(Surface(1e-3 * STRIP.points, STRIP.triangles), Gap(ORIGIN, Z))


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_a_named_curve_of_a_gmsh_file_is_a_port(tmp_path, version, binary, wanted):
    surface, gaps = read_mesh(write_gmsh(tmp_path / "strip.msh", version, binary), 1e-3)
    assert list(gaps) == ["feed"]
    assert impedance(surface, gaps["feed"]) == pytest.approx(wanted, rel=1e-6)


def test_a_curve_without_a_name_goes_by_its_number(tmp_path):
    assert list(read_mesh(write_gmsh(tmp_path / "strip.msh", "2.2", False, names=False))[1]) == ["7"]


@pytest.mark.parametrize("binary", [False, True])
def test_an_stl_file_takes_a_port_by_position(tmp_path, binary, wanted):
    meshio.stl.write(tmp_path / "strip.STL", meshio.Mesh(STRIP.points, [("triangle", STRIP.triangles)]), binary=binary)
    surface, gaps = read_mesh(tmp_path / "strip.STL", 1e-3)
    assert not gaps
    assert impedance(surface, Gap(ORIGIN, Z)) == pytest.approx(wanted, rel=1e-6)


def test_quadrangles_are_halved_and_a_curve_may_be_in_two_groups(tmp_path):
    (tmp_path / "two.msh").write_text(TWO_GROUPS)
    surface, gaps = read_mesh(tmp_path / "two.msh")
    a, b, c = surface.points[surface.triangles].transpose(1, 0, 2)
    np.testing.assert_array_equal(np.cross(b - a, c - a), [Z] * 4)
    assert sorted(gaps) == ["all cuts", "feed"]
    np.testing.assert_array_equal(gaps["all cuts"].edges, [[[1, 0, 0], [1, 1, 0]]])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("missing.msh", None, "no such file"),
        ("empty.msh", "", "neither"),
        ("part.step", "ISO-10303-21;", "neither"),
        ("cut.msh", TWO_GROUPS[:260], "cannot be read as Gmsh"),
        ("future.msh", TWO_GROUPS.replace("4.1", "9.0"), "cannot be read as Gmsh"),
        ("nan.msh", TWO_GROUPS.replace("2 1 0\n$End", "2 nan 0\n$End"), "finite"),
        ("stray.msh", TWO_GROUPS.replace("4 12 16 15", "4 12 16 3"), "names a point"),
        ("lines.msh", TWO_GROUPS.split("2 1 3 1")[0].replace("3 4 1 4", "1 1 1 1") + "$EndElements\n", "no triangles"),
        ("empty.stl", "solid a\nendsolid a\n", "no triangles"),
        ("words.stl", "solid a\n" + "these are not numbers\n" * 8, "cannot be read as STL"),
    ],
)
def test_a_bad_file_is_named_with_a_remedy(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_mesh(tmp_path / name)
