"""The cases of tools/bench, and the bounds on their figures."""

import math
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from product import ROOT, Run, Settings, run

LAYER = "bench/layer.toml"
ADVECTIVE: Settings = {"define.kappa": 1e-8, "define.width": 0.1, "define.swirl": 0, "runtime.threads": 2}
DIFFUSIVE: Settings = {**ADVECTIVE, "define.kappa": 0.4, "define.width": 0.4}
GENERAL: Settings = {**ADVECTIVE, "define.kappa": 1e-3, "define.swirl": 0.5}
CONDUCTION: Settings = {**DIFFUSIVE, "define.kappa": 1, "define.speed": 0}
LARGEST: Settings = {**ADVECTIVE, "discretization.m": 8}
EXACT: Settings = {"equation.exact": "layer"}

missed: list[str] = []


def verdict(name: str, value: float, least: float = -math.inf, most: float = math.inf) -> str:
    """The bound on a figure, marked if the figure misses it."""
    bound = f"≥ {least:g}" if least > -math.inf else f"≤ {most:g}"
    if least <= value <= most:
        return bound
    missed.append(name)
    return f"{bound} MISSED"


def layer(settings: Settings, ranks: int = 1, extra: Sequence[str] = ()) -> Callable[[], Run]:
    return lambda: run(LAYER, settings, ranks, extra)


def gmsh_cube(scratch: Path, coarseness: float = 1) -> Settings:
    """With m = 2, and about 27,000 macro-elements unless they are made so many times as wide."""
    mesh = scratch / "cube.msh"
    subprocess.run(
        ["gmsh", "-3", "-v", "1", "-clscale", str(coarseness), ROOT / "configs/bench/cube.geo", "-o", mesh], check=True
    )
    return {"discretization.m": 2, "mesh": {"file": str(mesh)}}


def box(cubes: int) -> Settings:
    return {"discretization.m": 2, "mesh.box": [cubes] * 3}
