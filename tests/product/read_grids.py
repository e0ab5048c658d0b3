"""Opens grids with VTK's own readers and prints what it finds in them, as JSON.

    read_grids.py FILE U [FLUX_X FLUX_Y FLUX_Z]

U and the flux are expressions in x, y, z and t. They are compared with VTK's interpolation between the nodes.
"""

import itertools
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkCommonDataModel import vtkCell, vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader


def quadrature(dimension: int) -> Iterator[tuple[np.ndarray, float]]:
    """A collapsed Gauss rule on the unit simplex, exact for the Jacobian of a quadratic map."""
    points, weights = np.polynomial.legendre.leggauss(3)
    for choice in itertools.product(range(3), repeat=dimension):
        point, weight, left = np.zeros(3), 1.0, 1.0
        for axis, index in enumerate(choice):
            point[axis] = left * (points[index] + 1) / 2
            weight *= left * weights[index] / 2
            left -= point[axis]
        yield point, weight


def locate(cell: vtkCell, parametric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position of a parametric point, and the nodes' weights there."""
    position, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
    cell.EvaluateLocation(reference(0), parametric.tolist(), position, weights)
    return np.array(position), np.array(weights)


def jacobian(cell: vtkCell, parametric: np.ndarray) -> float:
    dimension, step = cell.GetCellDimension(), 1e-3
    steps = step * np.eye(3)[:dimension]
    rows = [(locate(cell, parametric + h)[0] - locate(cell, parametric - h)[0])[:dimension] / (2 * step) for h in steps]
    return float(np.linalg.det(rows))


def read(path: Path) -> vtkUnstructuredGrid:
    reader = vtkXMLPUnstructuredGridReader() if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def examine(path: Path, time: float, expressions: list[str]) -> dict[str, object]:
    grid = read(path)
    point_data, cell_data = (
        {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}
        for data in (grid.GetPointData(), grid.GetCellData())
    )
    exact = eval(f"lambda x, y, z, t: [{', '.join(expressions).replace('^', '**')}]", dict(vars(math)))
    errors = dict.fromkeys(point_data, 0.0)
    least_jacobian, shapes = np.inf, set()
    macro_elements: dict[int, dict[str, float]] = {}
    rule = list(quadrature(grid.GetCell(0).GetCellDimension()))
    for number in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(number)
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        shapes.add((cell.GetClassName(), len(nodes)))
        first = {name: float(values[number]) for name, values in cell_data.items()}
        first |= {"measure": 0.0, "y": float(np.mean(cell.GetBounds()[2:4]))}
        macro_element = macro_elements.setdefault(int(first["macro_element"]), first)
        for parametric, weight in rule:
            position, weights = locate(cell, parametric)
            determinant = jacobian(cell, parametric)
            macro_element["measure"] += weight * determinant
            least_jacobian = min(least_jacobian, determinant)
            u, *flux = exact(*position, time)
            for name, values in point_data.items():
                if expected := flux if name == "diffusive_flux" else [u]:
                    errors[name] = float(np.max([errors[name], *np.abs(weights @ values[nodes] - expected)]))
    return {
        "time": time,
        "cells": grid.GetNumberOfCells(),
        "shapes": sorted(shapes),
        "measure": sum(macro_element["measure"] for macro_element in macro_elements.values()),
        "least_jacobian": least_jacobian,
        "errors": errors,
        "macro_elements": list(macro_elements.values()),
    }


def main() -> None:
    path, expressions = Path(sys.argv[1]), sys.argv[2:]
    files = [(path, 0.0)]
    if path.suffix == ".pvd":
        entries = ElementTree.parse(path).iter("DataSet")
        files = [(path.parent / entry.attrib["file"], float(entry.attrib["timestep"])) for entry in entries]
    print(json.dumps([examine(file, time, expressions) for file, time in files]))


if __name__ == "__main__":
    main()
