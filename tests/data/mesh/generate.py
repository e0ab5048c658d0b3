"""Writes the sample files of the mesh tests with Gmsh, VTK and meshio, so that our readers meet real output."""

import itertools
import subprocess
from pathlib import Path

import meshio  # type: ignore
import numpy as np
import vtk  # type: ignore
from vtk.util.numpy_support import numpy_to_vtk  # type: ignore

HERE = Path(__file__).parent

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1), (0.5, 0.5, 0.5)]
SIDES = [[0, 1, 2, 3], [7, 6, 5, 4], [4, 5, 1, 0], [5, 6, 2, 1], [6, 7, 3, 2], [7, 4, 0, 3]]
# Cube k of a row along x is filled with the k-th kind of cell.
FILLINGS = [
    ("hexahedron", vtk.VTK_HEXAHEDRON, [[0, 1, 2, 3, 4, 5, 6, 7]]),
    ("wedge", vtk.VTK_WEDGE, [[0, 2, 1, 4, 6, 5], [0, 3, 2, 4, 7, 6]]),
    ("pyramid", vtk.VTK_PYRAMID, [[*side, 8] for side in SIDES]),
    ("tetra", vtk.VTK_TETRA, [[0, a, b, 6] for a, b in itertools.pairwise([1, 2, 3, 7, 4, 5, 1])]),
    ("voxel", vtk.VTK_VOXEL, [[0, 1, 3, 2, 4, 5, 7, 6]]),
]
POINTS = np.array([(x + k, y, z) for k in range(len(FILLINGS)) for x, y, z in CUBE], dtype=float)
VELOCITY = POINTS @ np.array([[1.0, 0, 4], [2, -1, 0], [3, 0, 1]]) + [1, 0, 0]


def write_rods() -> None:
    for name, options in {
        "v22_text": "-format msh22",
        "v22_binary": "-format msh22 -bin -save_parametric",
        "v40_text": "-format msh40 -save_parametric",
        "v41_text": "-format msh41 -part 2",
        "v41_binary": "-format msh41 -bin -save_all -save_parametric",
    }.items():
        subprocess.run(
            ["gmsh", "-3", "-v", "1", "rod.geo", *options.split(), "-o", f"rod_{name}.msh"], cwd=HERE, check=True
        )


def vtk_grid(cubes: range) -> vtk.vtkUnstructuredGrid:
    grid, points = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    points.SetData(numpy_to_vtk(POINTS, deep=True))
    grid.SetPoints(points)
    grid.InsertNextCell(vtk.VTK_TRIANGLE, 3, [0, 1, 2])
    zones = [-1]
    for k in cubes:
        _, code, cells = FILLINGS[k]
        for cell in cells:
            grid.InsertNextCell(code, len(cell), [9 * k + corner for corner in cell])
            zones.append(k)
    for data, name, values in [
        (grid.GetPointData(), "U", VELOCITY.astype(np.float32)),
        (grid.GetCellData(), "zone <k>", np.array(zones, dtype=np.int16)),
    ]:
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        data.AddArray(array)
    return grid


def write_with_vtk(name: str, grid: vtk.vtkUnstructuredGrid, settings: str) -> None:
    writer = vtk.vtkXMLUnstructuredGridWriter()
    writer.SetFileName(str(HERE / f"{name}.vtu"))
    writer.SetInputData(grid)
    writer.SetBlockSize(360)
    for setting in settings.split():
        getattr(writer, setting)()
    writer.Write()


def write_rows() -> None:
    for name, settings in {
        "text": "SetDataModeToAscii",
        "base64": "SetDataModeToBinary SetCompressorTypeToNone",
        "base64_lz4": "SetDataModeToBinary SetCompressorTypeToLZ4 SetHeaderTypeToUInt64",
        "appended_zlib": "SetCompressorTypeToZLib",
        "raw_big_endian": "EncodeAppendedDataOff SetCompressorTypeToNone SetByteOrderToBigEndian SetHeaderTypeToUInt64",
        "raw_lzma": "EncodeAppendedDataOff SetCompressorTypeToLZMA",
    }.items():
        write_with_vtk(f"row_{name}", vtk_grid(range(5)), settings)
    write_with_vtk("piece_0", vtk_grid(range(2)), "")
    write_with_vtk("piece_1", vtk_grid(range(2, 5)), "")

    blocks = [(kind, 9 * k + np.array(cells)) for k, (kind, _, cells) in enumerate([*FILLINGS[:4], FILLINGS[0]])]
    zones = [np.full(len(cells), float(k)) for k, (_, cells) in enumerate(blocks)]
    meshio.write(HERE / "row_meshio.vtu", meshio.Mesh(POINTS, blocks, {"U": VELOCITY}, {"zone <k>": zones}))
    tags = [np.ones(len(zone), dtype=int) for zone in zones]
    cell_data = {"zone <k>": zones, "gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.write(HERE / "row_meshio.msh", meshio.Mesh(POINTS, blocks, {"U": VELOCITY}, cell_data), "gmsh22")


if __name__ == "__main__":
    write_rods()
    write_rows()
