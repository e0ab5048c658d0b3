"""Has VTK write files of each kind into a folder, and prints what it finds at some points of their field `f`."""

import json
import sys
from pathlib import Path

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

FOLDER = Path(sys.argv[1])
RANDOM = np.random.default_rng(17)
CUBE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)], dtype=float)
SIDES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
probes = []


def wavy(points):
    return np.sin(points @ [2, 1, 3]) + points[:, 0] ** 3


def linear(points):
    return 1 + points @ [1.0, -2.0, 3.0]


def with_points(grid, coordinates):
    points = vtk.vtkPoints()
    points.SetData(numpy_to_vtk(np.array(coordinates, dtype=float), deep=True))
    grid.SetPoints(points)
    return grid


def with_field(grid, function):
    """Other arrays stand before it, so that a reader has to get past them."""
    points = np.array([grid.GetPoint(k) for k in range(grid.GetNumberOfPoints())])
    words, bits, vectors = vtk.vtkStringArray(), vtk.vtkBitArray(), numpy_to_vtk(points.astype("f4"), deep=True)
    for word in ("a word", "", "x" * 100):
        words.InsertNextValue(word)
    for cell in range(grid.GetNumberOfCells()):
        bits.InsertNextValue(cell % 2)
    field = numpy_to_vtk(function(points), deep=True)
    for array, name in ((words, "notes"), (bits, "odd"), (vectors, "the place"), (field, "f")):
        array.SetName(name)
    vectors.SetComponentName(1, "second")
    vectors.GetRange(-1)
    grid.GetFieldData().AddArray(words)
    grid.GetCellData().AddArray(bits)
    grid.GetPointData().SetVectors(vectors)
    grid.GetPointData().AddArray(field)
    return grid


def save(grid, name, version=51, is_binary=True):
    if name.endswith(".vtk"):
        kinds = {vtk.vtkUnstructuredGrid: vtk.vtkUnstructuredGridWriter, vtk.vtkPolyData: vtk.vtkPolyDataWriter}
        writer = kinds.get(type(grid), vtk.vtkDataSetWriter)()
        writer.SetFileVersion(version)
        writer.SetFileType(vtk.VTK_BINARY if is_binary else vtk.VTK_ASCII)
    else:
        writer = vtk.vtkXMLMultiBlockDataWriter() if name.endswith(".vtm") else vtk.vtkXMLDataSetWriter()
        if not is_binary:
            writer.SetDataModeToAscii()
    writer.SetFileName(str(FOLDER / name))
    writer.SetInputData(grid)
    assert writer.Write()
    return str(FOLDER / name)


def probe(grid, points):
    probing = vtk.vtkProbeFilter()
    probing.SetSourceData(grid)
    probing.SetInputData(with_points(vtk.vtkPolyData(), points))
    probing.Update()
    assert len(vtk_to_numpy(probing.GetValidPoints())) == len(points)
    return vtk_to_numpy(probing.GetOutput().GetPointData().GetArray("f"))


def note(file, points, values, measure=None, is_fuzzed=False):
    lists = {"points": np.asarray(points).tolist(), "values": np.asarray(values).tolist()}
    probes.append({"file": file, "measure": measure, "is_fuzzed": is_fuzzed, **lists})


def one_cell(code, degree=None):
    """Straight, against the probe; and curved, against the cell's own map, which the probe only approximates."""
    source = vtk.vtkCellTypeSource()
    cell = vtk.vtkGenericCell.InstantiateCell(code)
    if degree:
        source.SetCellType(code)
        source.SetCellOrder(min(degree, 2) if degree in (7, 15, 21) else degree)
        source.SetCompleteQuadraticSimplicialElements(degree in (7, 15, 21))
        source.Update()
        cell = source.GetOutput().GetCell(0)
    count, dimension = cell.GetNumberOfPoints(), cell.GetCellDimension()
    places = np.array(cell.GetParametricCoords()[: 3 * count]).reshape(-1, 3)
    if code == vtk.VTK_QUADRATIC_PYRAMID:
        corners = np.vstack([CUBE[:4], [0.5, 0.5, 1]])
        places = np.vstack([corners, (corners[:4] + corners[[1, 2, 3, 0]]) / 2, (corners[:4] + corners[4]) / 2])
    for bend in (0, 0.08):
        nodes = places + bend * np.sin(2 * places[:, [1, 0, 0]] + places[:, [2, 2, 1]]) * [1, 1, dimension - 2]
        grid = with_points(vtk.vtkUnstructuredGrid(), nodes)
        grid.InsertNextCell(code, count, range(count))
        with_field(grid, wavy)
        points, values = [], []
        for local in RANDOM.uniform(0.05, 0.3, (4, 3)) * [1, 1, dimension - 2]:
            point, weights = [0.0] * 3, [0.0] * count
            grid.GetCell(0).EvaluateLocation(vtk.reference(0), local, point, weights)
            points.append(point)
            values.append(np.dot(weights, wavy(nodes)))
        name = save(grid, f"cell-{code}-{degree}-{bend}.vtu", is_binary=code != vtk.VTK_LAGRANGE_WEDGE)
        is_exact = bend == 0 and degree in (2, 3, 4) and code != vtk.VTK_LAGRANGE_WEDGE
        if code == vtk.VTK_LAGRANGE_HEXAHEDRON and degree == 3:
            old = with_points(vtk.vtkUnstructuredGrid(), nodes)
            old.InsertNextCell(code, count, [*range(28), 30, 31, 28, 29, *range(32, count)])
            note(save(with_field(old, wavy), f"old-order-{bend}.vtk", 42), points, values)
        note(name, points, probe(grid, points) if is_exact else values, None, (code, degree, bend) == (73, 2, 0.08))


def polyhedra():
    """A cube with a point amid one edge, and a hexahedron beside it."""
    grid = with_points(vtk.vtkUnstructuredGrid(), [*CUBE, (0, 0.5, 0), *(CUBE[[1, 2, 5, 6]] + [1, 0, 0])])
    faces = [[0, 8, 3, 2, 1], *SIDES[1:5], [3, 8, 0, 4, 7]]
    grid.InsertNextCell(vtk.VTK_HEXAHEDRON, 8, [1, 9, 10, 2, 5, 11, 12, 6])
    stream = vtk.vtkIdList()
    for number in [len(faces), *(number for face in faces for number in (len(face), *face))]:
        stream.InsertNextId(number)
    grid.InsertNextCell(vtk.VTK_POLYHEDRON, stream)
    return with_field(grid, linear), 2


def polygons():
    """An L, and the square that it leaves."""
    corners = [(0, 0), (1, 0), (1, 0.2), (0.2, 0.2), (0.2, 1), (0, 1), (1, 1)]
    grid = with_points(vtk.vtkPolyData(), [(x, y, 0) for x, y in corners])
    grid.AllocateEstimate(3, 6)
    grid.InsertNextCell(vtk.VTK_LINE, 2, [0, 1])
    grid.InsertNextCell(vtk.VTK_POLYGON, 6, range(6))
    grid.InsertNextCell(vtk.VTK_QUAD, 4, [3, 2, 6, 4])
    return with_field(grid, linear), 1


def lattices():
    image, lines, warped = vtk.vtkImageData(), vtk.vtkRectilinearGrid(), vtk.vtkStructuredGrid()
    image.SetExtent(1, 3, 0, 2, 0, 1)
    image.SetOrigin(-0.5, 0, 0)
    image.SetSpacing(0.5, 0.5, 1)
    lines.SetDimensions(3, 2, 2)
    lines.SetXCoordinates(numpy_to_vtk(np.array([0, 0.25, 1]), deep=True))
    lines.SetYCoordinates(numpy_to_vtk(np.array([0.0, 1]), deep=True))
    lines.SetZCoordinates(numpy_to_vtk(np.array([0.0, 1]), deep=True))
    warped.SetDimensions(3, 2, 2)
    with_points(warped, [(x + (x == 0.5) * y / 4, y, z) for z in (0, 1) for y in (0, 1) for x in (0, 0.5, 1)])
    return {"vti": image, "vtr": lines, "vts": warped}


def formats():
    grids = {"vtu": polyhedra(), "vtp": polygons()} | {
        extension: (with_field(grid, wavy), 1) for extension, grid in lattices().items()
    }
    for extension, (grid, measure) in grids.items():
        points = RANDOM.uniform(0.02, 0.98, (30, 3)) * [measure, 1, extension != "vtp"]
        values = linear(points) if extension in ("vtu", "vtp") else probe(grid, points)
        note(save(grid, f"grid.{extension}", is_binary=False), points, values, measure, True)
        for version in (42, 51):
            for is_binary in (False, True):
                name = save(grid, f"{extension}-{version}-{is_binary}.vtk", version, is_binary)
                note(name, points, values, measure, extension == "vtu" or (version, is_binary) == (42, False))

    blanked = with_field(lattices()["vts"], wavy)
    blanked.BlankCell(1)
    save(blanked, "blanked.vts")

    # As a finite-volume code has them: the volume, and patches with points of their own and without the field.
    blocks, patches = vtk.vtkMultiBlockDataSet(), vtk.vtkMultiBlockDataSet()
    patch = with_points(vtk.vtkPolyData(), [(0, 1, 0), (0, 0.5, 0), (0, 0, 0), (0, 0, 1), (0, 1, 1)])
    patch.AllocateEstimate(1, 5)
    patch.InsertNextCell(vtk.VTK_POLYGON, 5, range(5))
    for parent, place, block, name in (
        (patches, 0, patch, "inlet"),
        (blocks, 0, patches, "boundary"),
        (blocks, 1, grids["vtu"][0], "internal"),
    ):
        parent.SetBlock(place, block)
        parent.GetMetaData(place).Set(vtk.vtkCompositeDataSet.NAME(), name)
    points = RANDOM.uniform(0.02, 0.98, (30, 3))
    note(save(blocks, "blocks.vtm"), points, linear(points), 2, True)


for quadratic in (22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34):
    one_cell(quadratic)
for lagrange, complete in ((69, [7]), (70, []), (71, [15]), (72, []), (73, [21])):
    for order in (1, 2, 3, 4, 5, *complete):
        one_cell(lagrange, order)
formats()
print(json.dumps(probes))
