"""A case, as a program builds it."""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from . import _native, foreign, meshes
from .errors import CaseWarning, InputError
from .functions import Function, components
from .solution import Solution


class Case:
    """A problem with its settings, under the keys of a case file. Nothing is read or checked until it is solved.

    A function of NumPy arrays may stand wherever a formula may, and a mesh of meshio wherever a mesh may.
    """

    def __init__(self, keys: Mapping[str, object] | None = None) -> None:
        """Its paths are relative to the working directory."""
        if not isinstance(keys, Mapping | None):
            raise InputError("a case is made from a dict; for a file, use Case.from_file")
        self._file: Path | None = None
        self._settings: list[tuple[str, object]] = []
        for key, value in (keys or {}).items():
            self.set(key, value)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Case":
        """The case in a file. Its paths are relative to that file."""
        case = cls()
        case._file = Path(path).absolute()
        return case

    def set(self, key: str, value: object) -> "Case":
        """Sets a dotted key as `--set` does, and returns the case."""
        if key == "mesh" and not isinstance(value, Mapping):
            value = {"file": value}
        # A loop that sets one key again and again must not pile them up.
        if self._settings and self._settings[-1][0] == key:
            self._settings.pop()
        self._settings.append((key, plain(key, value)))
        return self

    def solve(
        self, threads: int | None = None, *, out: str | os.PathLike[str] | None = None, progress: bool = True
    ) -> Solution:
        """Solves on `threads` cores, by default all. Other threads go on meanwhile, and Ctrl-C stops it.

        With `out`, it also writes that folder as the command does, with every output step of a transient case.
        """
        settings = [*self._settings, *([("runtime.threads", plain("threads", threads))] if threads is not None else [])]
        line = ProgressLine()
        try:
            with tempfile.TemporaryDirectory() as scratch:
                folders = (self._file.parent if self._file else Path(), Path(scratch))
                settings = [(key, with_mesh_file(key, value, *folders)) for key, value in settings]
                out = None if out is None else Path(out)
                solution = Solution(_native.solve(self._file, settings, out, line.show if progress else None))
        finally:
            line.clear()
        for text in solution.report["warnings"]:
            warnings.warn(text, CaseWarning, stacklevel=2)
        return solution


def plain(key: str, value: object) -> object:
    """A copy that the native half can take, but for a mesh."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(key, value.tolist())
    if isinstance(value, bool | int | float | str) or (key == "mesh.file" and meshes.is_mesh(value)):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(name): plain(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(f"{key}.{place}", item) for place, item in enumerate(value)]
    if callable(value):
        return components(key, value) if key.endswith(".velocity") else Function(key, value)
    raise InputError(f"{key}: {value!r} is no number, text, list, dict or function")


def with_mesh_file(key: str, value: object, home: Path, scratch: Path) -> object:
    """With a file that the solver reads, in place of any mesh that only meshio does."""
    if key == "mesh" and isinstance(value, dict) and "file" in value:
        return {**value, "file": with_mesh_file("mesh.file", value["file"], home, scratch)}
    if key == "mesh.file" and isinstance(value, str) and foreign.is_foreign(home / value):
        value = foreign.read(home / value)
    if key == "mesh.file" and meshes.is_mesh(value):
        return str(meshes.write(value, Path(tempfile.mkdtemp(dir=scratch)) / "mesh.msh"))
    return value


class ProgressLine:
    """On standard error: rewritten on a terminal or in a notebook, and now and then a new one in a log."""

    def __init__(self) -> None:
        self.is_live = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self.due, self.width = time.monotonic() + (0.5 if self.is_live else 5), 0

    def show(self, text: str) -> None:
        if text and time.monotonic() >= self.due:
            self.due, self.width = time.monotonic() + (0.2 if self.is_live else 5), max(self.width, len(text))
            print(text.ljust(self.width), end="\r" if self.is_live else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self.is_live and self.width:
            print(" " * self.width, end="\r", file=sys.stderr, flush=True)
