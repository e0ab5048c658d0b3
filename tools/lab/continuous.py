"""The benchmarks against FEniCSx's continuous elements."""

import json
import os
import shutil
import statistics
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

import plots
from cases import CONDUCTION, EXACT, GENERAL, LAYER, gmsh_cube, layer, verdict
from product import ROOT, Run, Settings, in_turns, median, run, table
from tetrahedra import save_tetrahedra

HOME = ROOT / "target/fenicsx"
STEPS: Settings = {"time": {"step": 0.01, "end": 0.2, "order": 1}}


def install() -> None:
    if (HOME / "bin/mpiexec").exists():
        return
    if not shutil.which("micromamba"):
        raise SystemExit("FEniCSx comes from conda-forge: install micromamba, and run this again")
    subprocess.run(["micromamba", "create", "-qyp", HOME, "-c", "conda-forge", "fenics-dolfinx", "mpich"], check=True)


def on_two_ranks(mesh: Path, settings: Settings) -> Run:
    numbers = [settings.get("discretization.p", 2), settings["define.kappa"], settings["define.width"]]
    numbers += [settings.get("define.speed", 1), settings["define.swirl"], 20 if "time" in settings else 0]
    program = [str(word) for word in (HOME / "bin/python", Path(__file__).with_name("fenicsx.py"), mesh, *numbers)]
    environment = {**os.environ, "CC": "cc", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([HOME / "bin/mpiexec", "-n", "2", "-bind-to", "core", *program], env=environment)
    figures = json.loads(printed.splitlines()[-1])
    return Run(figures, figures["seconds"], figures["in_kernel"])


def rival(settings: Settings, scratch: Path) -> Callable[[], Run]:
    install()
    return partial(on_two_ranks, save_tetrahedra(LAYER, settings, scratch), settings)


def outside_kernel(each: Run) -> float:
    """The seconds on two cores without the kernel's, most of which go into finding and clearing new pages."""
    return each.wall - each.in_kernel / 2


def fenicsx(scratch: Path, only: str) -> str:
    cube, rows = gmsh_cube(scratch), []
    contests: list[tuple[str, Settings, float]] = [
        ("unstructured", {**GENERAL, **cube}, 2.5),
        ("conduction", {**CONDUCTION, **cube}, 1.5),
        ("steps", {**GENERAL, **cube, **STEPS}, 1.2),
        ("general", GENERAL, 2.5),
    ]
    for name, settings, least in (contest for contest in contests if only in ("", contest[0])):
        ours, theirs = in_turns(layer(settings), rival(settings, scratch), repeats=5)
        pairs = list(zip(ours, theirs, strict=True))
        ratio = statistics.median(other.wall / own.wall for own, other in pairs)
        outside = statistics.median(outside_kernel(other) / outside_kernel(own) for own, other in pairs)
        errors = ["", ""] if "time" in settings else [run(LAYER, {**settings, **EXACT})["error.l2"], theirs[0]["error"]]
        seconds = [median(tries, lambda each: each.wall) for tries in (ours, theirs)]
        rows.append(
            [name, ours[0]["mesh.elements"], seconds[0], ours[0].gibibytes, errors[0]]
            + [seconds[1], theirs[0]["gibibytes"], errors[1], ratio, verdict(f"{name} against FEniCSx", ratio, least)]
            + [outside]
        )
    figures = ["seconds", "GiB", "L2 error"]
    return table(
        ["case", "tetrahedra", *figures, "FEniCSx: seconds", *figures[1:], "ratio", "bound", "outside the kernel"], rows
    )


def errors(scratch: Path, _only: str) -> str:
    """Single runs, on Gmsh cubes of about 700, 4,600 and 15,000 macro-elements."""
    panels: dict[str, dict[str, list[tuple[float, float]]]] = {"flow": {}, "conduction": {}}
    rows = []
    for (name, curves), equation in zip(panels.items(), (GENERAL, CONDUCTION), strict=True):
        for degree in (1, 2, 3):
            for coarseness in (3.6, 1.8, 1.2):
                settings = {**equation, **gmsh_cube(scratch, coarseness), "discretization.p": degree}
                own, other = run(LAYER, settings), rival(settings, scratch)()
                ours, theirs = (own.wall, run(LAYER, {**settings, **EXACT})["error.l2"]), (other.wall, other["error"])
                curves.setdefault(f"p = {degree}, macrohdg", []).append(ours)
                curves.setdefault(f"p = {degree}, FEniCSx", []).append(theirs)
            rows.append([name, degree, own["mesh.elements"], *ours, *theirs])
    plots.log_log(ROOT / "target/errors.svg", panels, ("seconds", "L2 error"), styles=2)
    return table(["case", "p", "tetrahedra", "seconds", "L2 error", "FEniCSx: seconds", "L2 error"], rows)
