"""Hands our sub-elements to a peer."""

from pathlib import Path

import numpy as np
from product import Settings, run
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def save_tetrahedra(case: str, settings: Settings, scratch: Path) -> Path:
    """A file with `points` and `cells`. Both are numbered along the flow, which suits Gauss-Seidel and ILU."""
    steady = {key: value for key, value in settings.items() if key != "time"}
    run(case, {**steady, "discretization.p": 1, "output.fields": True}, out=scratch)
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(scratch / "solution.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    points = np.array(grid.GetPoints().GetData()).astype(float)
    keys = np.round(np.column_stack([points.sum(axis=1), points]) * 2**30 + 0.123)
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    points, cells = points[first], numbers.ravel()[np.array(grid.GetCells().GetConnectivityArray())].reshape(-1, 4)
    np.savez(
        scratch / "mesh.npz", points=points, cells=cells[np.argsort(points[cells].sum(axis=(1, 2)), kind="stable")]
    )
    return scratch / "mesh.npz"
