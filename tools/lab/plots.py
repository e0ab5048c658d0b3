"""The pictures of tools/reproduce."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

matplotlib.use("Agg")
plt.rcParams.update({"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "macrohdg"})

Curves = Mapping[str, Sequence[tuple[float, float]]]


def log_log(
    path: Path, panels: Mapping[str, Curves], labels: tuple[str, str], styles: int = 1, shares: bool = False
) -> None:
    """Curves go in groups of `styles`, which have one colour. `shares` are drawn on a linear axis up to one."""
    figure, axes = plt.subplots(1, len(panels), figsize=(4.4 * len(panels), 3.8), layout="constrained", squeeze=False)
    for axis, (title, curves) in zip(axes[0], panels.items(), strict=True):
        for number, (name, points) in enumerate(curves.items()):
            style = ("o-", "s--", "^:", "v-.")[number % styles]
            axis.loglog(*zip(*points, strict=True), style, color=f"C{number // styles}", label=name, markersize=3.5)
        axis.set(title=title, xlabel=labels[0], ylabel=labels[1])
        if shares:
            axis.set(yscale="linear", ylim=(0, 1.02))
        axis.xaxis.set_minor_formatter(matplotlib.ticker.NullFormatter())
        axis.grid(alpha=0.3)
        axis.legend(fontsize=6.5)
    figure.savefig(path, metadata={"Date": None})


def quadratic_triangles(grid_file: Path) -> tuple[Any, Any, Any]:
    """The points of a 2D solution of degree 2, the six of each element, and u."""
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(grid_file))
    reader.Update()
    grid = reader.GetOutput()
    cells = np.array(grid.GetCells().GetConnectivityArray()).reshape(-1, 6)
    return np.array(grid.GetPoints().GetData()), cells, np.array(grid.GetPointData().GetArray("u"))


def fields(path: Path, grids: Mapping[str, Path], edges: bool) -> None:
    figure, axes = plt.subplots(1, len(grids), figsize=(3.2 * len(grids) + 0.6, 3.3), layout="constrained")
    for axis, (title, grid_file) in zip(axes, grids.items(), strict=True):
        points, cells, u = quadratic_triangles(grid_file)
        quarters = np.concatenate([cells[:, nodes] for nodes in ([0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5])])
        colours = axis.tripcolor(*points.T[:2], quarters, u, shading="gouraud", cmap="RdYlBu_r", vmin=-0.3, vmax=1.3)
        if edges:
            axis.triplot(*points.T[:2], cells[:, :3], color="black", linewidth=0.2)
        axis.set(title=title, aspect="equal", xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
    figure.colorbar(colours, ax=axes, label="u", shrink=0.85)
    figure.savefig(path, dpi=100)
