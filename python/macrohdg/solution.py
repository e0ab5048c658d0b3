"""A solved case."""

import html
import json
import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .errors import Error, InputError


class Solution:
    """The solution on the last mesh, or at the last time."""

    def __init__(self, native: _native.Solution) -> None:
        self._native = native
        self.report: dict[str, Any] = json.loads(native.report())
        """All that report.json holds."""

    def value(self, points: ArrayLike, variable: str | None = None) -> NDArray[np.float64]:
        """The first variable, or the one named, at points with their coordinates last. NaN outside the mesh."""
        return self._sample(points, variable, is_flux=False)[..., 0]

    def diffusive_flux(self, points: ArrayLike, variable: str | None = None) -> NDArray[np.float64]:
        """−κ∇u at points, with as many components as they have coordinates."""
        return self._sample(points, variable, is_flux=True)[..., : np.shape(points)[-1]]

    def _sample(self, points: ArrayLike, variable: str | None, is_flux: bool) -> NDArray[np.float64]:
        given, dimension = np.asarray(points, dtype=float), self.report["mesh"]["dimension"]
        if given.shape[-1:] not in ((dimension,), (3,)):
            raise InputError(f"points need the shape (n, {dimension}) on this mesh, and these have {given.shape}")
        padded = np.zeros((*given.shape[:-1], 3))
        padded[..., : given.shape[-1]] = given
        values = np.frombuffer(self._native.sample(padded.tobytes(), variable, is_flux))
        return values.reshape(*given.shape[:-1], 3 if is_flux else 1)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Writes the last grid, report.html, report.json and any history."""
        self._native.write(Path(folder))

    def to_pyvista(self) -> Any:  # noqa: ANN401
        """A `pyvista.UnstructuredGrid` of Lagrange cells, with the arrays of solution.vtu."""
        try:
            import pyvista
        except ImportError as cause:
            raise ImportError("to_pyvista needs PyVista: pip install pyvista") from cause
        if self.report["runtime"]["ranks"] > 1:
            raise Error("no rank has the whole solution: write it, and read the .pvtu file with pyvista.read")
        with tempfile.TemporaryDirectory() as folder:
            self.write(folder)
            return pyvista.read(next(Path(folder).rglob("*.vtu")))

    def __repr__(self) -> str:
        return self._native.summary().rstrip()

    def _repr_html_(self) -> str:
        pictures = []
        if self.report["runtime"]["ranks"] == 1:
            with tempfile.TemporaryDirectory() as folder:
                self.write(folder)
                page = (Path(folder) / "report.html").read_text(encoding="utf-8")
            drawings = re.findall(r"<svg.*?</svg>", page, re.DOTALL)
            pictures = [svg for svg in drawings if re.match(r'[^>]*aria-label="(The solution|Colour bar)', svg)]
        return f"<pre>{html.escape(repr(self))}</pre>\n<div>{''.join(pictures)}</div>"
