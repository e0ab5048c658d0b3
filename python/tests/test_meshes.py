"""Meshes of other programs keep their shape and their sets."""

import subprocess
import sys
from pathlib import Path

import macrohdg
import meshio
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
COMMAND = Path(sys.executable).with_name("macrohdg")
POINTS = np.array([(x, y, z) for x in (0, 1, 2) for y in (0, 1) for z in (0, 1)], dtype=float)
CUBES = np.array([[0, 4, 6, 2, 1, 5, 7, 3], [4, 8, 10, 6, 5, 9, 11, 7]])
ENDS = {"inlet": np.arange(4), "outlet": np.arange(8, 12)}
TEXTS = {
    "bar.su2": "NDIME= 2\nNELEM= 1\n9 0 1 2 3 0\nNPOIN= 4\n0 0 0\n2 0 1\n2 1 2\n0 1 3\nNMARK= 2\n"
    "MARKER_TAG= inlet\nMARKER_ELEMS= 1\n3 3 0\nMARKER_TAG= outlet\nMARKER_ELEMS= 1\n3 1 2\n",
    "bar.vol": "mesh3d\ndimension\n2\ngeomtype\n0\nsurfaceelements\n1\n1 1 0 0 4 1 2 3 4\nvolumeelements\n0\n"
    "edgesegmentsgi2\n2\n1 0 4 1 -1 -1 0 0 1 0 1 0\n2 0 2 3 -1 -1 0 0 2 0 2 0\n"
    "points\n4\n0 0 0\n2 0 0\n2 1 0\n0 1 0\nbcnames\n2\n1 inlet\n2 outlet\nendmesh\n",
}


def through(mesh, **keys):
    """The flux along a bar, from the inlet at 1 to the outlet at 0."""
    ends = [{"on": "inlet", "value": 1}, {"on": "outlet", "value": 0}, {"diffusive_flux": 0}]
    case = macrohdg.Case({"discretization": {"m": 1}, "equation": {"diffusivity": 1}, "boundary": ends, **keys})
    return case.set("mesh", mesh).solve().report["boundaries"][1]["flux"]


def test_sets_of_cells_and_of_points_are_groups():
    mesh = meshio.Mesh(POINTS, [("hexahedron", CUBES)], cell_sets={"the steel": [np.array([1])]}, point_sets=ENDS)
    assert through(mesh, region=[{"on": "the steel", "diffusivity": 3}]) == pytest.approx(0.75)


def test_polygons_keep_their_sets_too():
    points = [(0, 0), (1, 0), (2, 0), (2, 1), (0, 1)]
    cells = [("polygon", [[0, 1, 2, 3, 4]]), ("line", [[4, 0], [2, 3]])]
    sets = {name: [np.array([], int), np.array([k])] for k, name in enumerate(ENDS)}
    assert through(meshio.Mesh(np.array(points, float), cells, cell_sets=sets)) == pytest.approx(0.5)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_gmsh_mesh_is_the_same_through_meshio(tmp_path, order):
    path = tmp_path / "rod.msh"
    subprocess.run(["gmsh", "-3", "-v", "1", "-order", str(order), ROOT / "tests/data/mesh/rod.geo", "-o", path])
    case = macrohdg.Case({"equation": {"diffusivity": 1}, "boundary": [{"on": "top", "value": "z"}, {"value": "z"}]})
    direct, converted = (
        case.set("mesh", mesh).set("discretization.m", 1).solve().report for mesh in (path, meshio.read(path))
    )
    assert converted["mesh"]["measure"] == pytest.approx(direct["mesh"]["measure"], rel=1e-12)
    assert converted["boundaries"][0]["flux"] == pytest.approx(direct["boundaries"][0]["flux"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "kind"), [("bar.inp", "Abaqus"), ("bar.exo", "Exodus"), ("bar.vol", "Netgen"), ("bar.su2", "SU2")]
)
def test_the_conversions_that_a_refusal_names_work(tmp_path, name, kind):
    if name in TEXTS:
        (tmp_path / name).write_text(TEXTS[name])
    else:
        meshio.Mesh(POINTS, [("hexahedron", CUBES)], point_sets=ENDS).write(tmp_path / name)
    refusal = subprocess.run([COMMAND, "init", name], cwd=tmp_path, capture_output=True, text=True)
    assert refusal.returncode == 2 and kind in refusal.stderr
    for line in (line for line in refusal.stderr.splitlines() if line.startswith("  ")):
        program, *words = line.split("&&")[-1].split()
        subprocess.run([COMMAND.with_name(program), *words], cwd=tmp_path, check=True)
    assert [through(tmp_path / file) for file in ("bar.msh", name)] == pytest.approx([0.5, 0.5])
    case = macrohdg.Case(
        {"mesh": next(tmp_path.glob("bar.vt?")), "equation": {"diffusivity": 1}, "boundary": [{"value": 0}]}
    )
    assert case.solve().report["mesh"]["measure"] == pytest.approx(2)


def test_a_set_may_be_a_mask_but_not_leave_the_mesh():
    masks = {"inlet": POINTS[:, 0] == 0, "outlet": POINTS[:, 0] == 2}
    assert through(meshio.Mesh(POINTS, [("hexahedron", CUBES)], point_sets=masks)) == pytest.approx(0.5)
    with pytest.raises(macrohdg.InputError, match="'inlet' has members outside"):
        through(meshio.Mesh(POINTS, [("hexahedron", CUBES)], point_sets={"inlet": [12]}))


def test_what_meshio_misreads_is_mended_or_refused(tmp_path):
    (tmp_path / "windows.su2").write_bytes(TEXTS["bar.su2"].replace("\n", "\r\n").encode())
    part = "*Node\n1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n*Element, type=DC2D4\n1, 1, 2, 3, 4\n"
    (tmp_path / "heat.inp").write_text(f"{part}*Nset, nset=inlet\n1, 4\n*Nset, nset=outlet\n2, 3\n")
    ends = meshio.Mesh(POINTS, [("hexahedron", CUBES), ("quad", [[0, 1, 3, 2], [8, 9, 11, 10]])])
    ends.cell_data["cell_tags"], ends.cell_tags = (
        [np.zeros(2, int), np.array([-1, -2])],
        {-1: ["inlet"], -2: ["outlet"]},
    )
    ends.write(tmp_path / "salome.med")
    assert [through(tmp_path / name) for name in ("windows.su2", "heat.inp", "salome.med")] == pytest.approx([0.5] * 3)
    (tmp_path / "parts.inp").write_text(part * 2)
    with pytest.raises(macrohdg.InputError, match="parts and assemblies"):
        through(tmp_path / "parts.inp")
