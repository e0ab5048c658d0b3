"""Writes mixer_flow.vtu: creeping flow through the mixer, on a grid of its own, as a flow solver would leave it.

The flow is Poiseuille's plus point forces (Stokeslets) inside the pillars and around the channel. Their strengths are
fitted so that the fluid sticks to every wall. Lengths are in millimetres and velocities in metres per second.

    target/venv/bin/python configs/fields/mixer_flow.py
"""

from pathlib import Path

import numpy as np
import vtk
from numpy.typing import NDArray
from vtk.util.numpy_support import numpy_to_vtk

# Points and vectors in the plane are complex numbers.
Plane = NDArray[np.complex128]

LENGTH, WIDTH, RADIUS = 5.0, 1.0, 0.2
PILLARS: Plane = np.array([1 + 0.75 * k + 0.15j * (-1) ** k for k in range(5)])
MEAN_SPEED = 2e-4
CELLS = (200, 40)


def around_pillars(radius: float, count: int) -> Plane:
    return np.add.outer(PILLARS, radius * np.exp(2j * np.pi * np.arange(count) / count)).ravel()


def around_channel(margin: float, spacing: float) -> Plane:
    x, y = LENGTH / 2 + margin, WIDTH / 2 + margin
    corners = LENGTH / 2 + np.array([-x - 1j * y, x - 1j * y, x + 1j * y, -x + 1j * y])
    sides = zip(corners, np.roll(corners, -1), strict=True)
    return np.concatenate([np.linspace(a, b, round(abs(b - a) / spacing), endpoint=False) for a, b in sides])


def poiseuille(points: Plane) -> Plane:
    return (1.5 * MEAN_SPEED * (1 - (2 * points.imag / WIDTH) ** 2)).astype(np.complex128)


def stokeslets(points: Plane) -> Plane:
    """The velocity at each point (row) from each unit force (column), first those along x and then those along y."""
    r = np.subtract.outer(points, np.concatenate([around_pillars(0.6 * RADIUS, 32), around_channel(0.15, 0.05)]))
    return np.hstack([r * (r / force).real / abs(r) ** 2 - force * np.log(abs(r)) for force in (1, 1j)])


def velocity(points: Plane) -> Plane:
    on_pillars, on_channel = around_pillars(RADIUS, 96), around_channel(0, 0.02)
    matrix = stokeslets(np.concatenate([on_pillars, on_channel]))
    wanted = np.concatenate([-poiseuille(on_pillars), np.zeros_like(on_channel)])
    forces = np.linalg.lstsq(np.vstack([matrix.real, matrix.imag]), np.concatenate([wanted.real, wanted.imag]))[0]
    print(f"largest slip on a wall: {abs(matrix @ forces - wanted).max() / MEAN_SPEED:.1e} of the mean speed")
    flow: Plane = poiseuille(points) + stokeslets(points) @ forces
    return flow


def main() -> None:
    box = vtk.vtkImageData()
    box.SetDimensions(CELLS[0] + 1, CELLS[1] + 1, 1)
    box.SetOrigin(0, -WIDTH / 2, 0)
    box.SetSpacing(LENGTH / CELLS[0], WIDTH / CELLS[1], 1)
    points: Plane = np.array([complex(*box.GetPoint(i)[:2]) for i in range(box.GetNumberOfPoints())])

    # The flow is continued a little way into each pillar, so that it interpolates to zero on the wall.
    is_wet = abs(np.subtract.outer(points, PILLARS)).min(axis=1) > 0.8 * RADIUS
    flow = np.zeros_like(points)
    flow[is_wet] = velocity(points[is_wet])
    array = numpy_to_vtk(np.column_stack([flow.real, flow.imag, np.zeros(len(flow))]).astype(np.float32), deep=True)
    array.SetName("U")
    box.GetPointData().AddArray(array)

    unstructured = vtk.vtkAppendFilter()
    unstructured.AddInputData(box)
    writer = vtk.vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(unstructured.GetOutputPort())
    writer.SetFileName(str(Path(__file__).with_suffix(".vtu")))
    writer.SetCompressorTypeToLZMA()
    if not writer.Write():
        raise SystemExit(f"cannot write {writer.GetFileName()}")


if __name__ == "__main__":
    main()
