"""The studies of Badrkhani, Hiemstra, Mika and Schillinger (2023), in their formulation and with our defaults."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

import plots
from product import ROOT, Run, Settings, posed, run, run_parts, table

OUT = Path("reproduce.out")
TIMING = "paper/timing.toml"
THEIRS: Settings = {"discretization.flux": "continuous", "solver.preconditioner": "face", "solver.operator": "factored"}
OURS: Settings = {"discretization.flux": "broken", "solver.preconditioner": "auto", "solver.operator": "auto"}
OURS = {**OURS, "solver.share": True, "solver.restart": 50}
QUIET: Settings = {"output.fields": False}


def uniform(edge: int, m: int, dimension: int = 3) -> Settings:
    """A box with this many elements along its edge."""
    return {"mesh.box": [edge // m] * dimension, "discretization.m": m}


def iterations(each: Run) -> str:
    return f"{each['solver.iterations']:,}{'' if each['solver.converged'] else '+'}"


def pair(values: Sequence[float]) -> str:
    return " / ".join(
        f"{value:,}" if isinstance(value, int) else f"{value:.2g}" if value < 10 else f"{value:.0f}" for value in values
    )


def convergence(_scratch: Path, _only: str) -> str:
    panels, rows = {}, []
    for dimension, edges in [(2, [4, 8, 16, 32]), (3, [2, 4, 8, 12])]:
        curves = {}
        for p in range(1, 5):
            row: list[object] = [f"{dimension}D", p, p + 1]
            for name, m, settings in [("m = 1", 1, {}), ("m = 2", 2, {}), ("m = 2, defaults", 2, OURS)]:
                common = {**QUIET, **settings, "discretization.p": p}
                runs = [
                    run(f"paper/convergence-{dimension}d.toml", {**common, **uniform(edge, m, dimension)})
                    for edge in edges
                ]
                errors = [each["error.l2"] for each in runs]
                curves[f"p = {p}, {name}"] = [(1 / edge, error) for edge, error in zip(edges, errors, strict=True)]
                row.append(f"{math.log(errors[-2] / errors[-1], edges[-1] / edges[-2]):.2f} ({errors[-1]:.1e})")
            rows.append(row)
        panels[f"{dimension}D"] = curves
    plots.log_log(OUT / "convergence.svg", panels, ("element size", "L2 error"), styles=3)
    return table(["", "p", "paper's order", "m = 1", "m = 2", "m = 2, defaults"], rows)


def layer(scratch: Path, _only: str) -> str:
    grids, rows = {}, []
    for name, settings in [("without SUPG", {"discretization.supg": False}), ("with SUPG", {}), ("defaults", OURS)]:
        each = run("paper/sharp-layer.toml", settings, out=scratch / name)
        grids[name] = scratch / name / "solution.vtu"
        points, _, u = plots.quadratic_triangles(grids[name])
        distance = (points[:, 1] - 2 * points[:, 0] + 0.4) / 5**0.5
        far = abs(u - (distance > 0))[abs(distance) > 1 / 8].max()
        rows.append([name, each["solution.min"], each["solution.max"], float(far), each["error.l2"], iterations(each)])
    plots.fields(OUT / "layer.png", grids, edges=False)
    return table(["", "least u", "greatest u", "error a macro-element away", "L2 error", "iterations"], rows)


def adaptivity(scratch: Path, _only: str) -> str:
    panels, rows = {}, []
    theirs = {**THEIRS, "solver.max_iterations": 20_000, "solver.restart": 30}
    for dimension, rounds, levels in [(2, 7, 9), (3, 3, 3)]:
        curves = {}
        variants: list[tuple[str, Settings]] = [
            ("uniform", {"adapt.fraction": 1, "adapt.levels": rounds}),
            ("gradient, the paper's solver", {**theirs, "adapt.levels": levels}),
            ("gradient", {}),
            ("residual", {"adapt.indicator": "residual"}),
        ]
        for name, settings in variants:
            each = run(f"paper/adaptive-{dimension}d.toml", {**QUIET, **settings})
            curves[name] = [(level["trace_dofs"], level["l2_error"]) for level in each["levels"]]
            sizes = [each["levels.-1.depth"], each["mesh.elements"], each["dofs.trace"]]
            rows.append([f"{dimension}D", name, *sizes, each["error.l2"], iterations(each), each.wall])
        panels[f"{dimension}D"] = curves
    plots.log_log(OUT / "adaptivity.svg", panels, ("trace unknowns", "L2 error"))
    for level in (1, 3, 9):
        run("paper/adaptive-2d.toml", {"adapt.levels": level}, out=scratch / str(level))
    plots.fields(OUT / "meshes.png", {f"level {k}": scratch / str(k) / "solution.vtu" for k in (1, 3, 9)}, edges=True)
    header = [
        "",
        "refinement",
        "depth",
        "elements",
        "trace unknowns",
        "L2 error",
        "last iterations",
        "seconds, all levels",
    ]
    return table(header, rows)


def balance(_scratch: Path, _only: str) -> str:
    published = {  # by p and cores, on nodes of 32: local and global
        (1, 8): (0.97, 0.92),
        (1, 16): (0.98, 0.95),
        (1, 32): (0.97, 0.97),
        (2, 32): (0.91, 0.87),
        (2, 64): (0.90, 0.90),
        (2, 128): (0.87, 0.91),
    }
    rows = []
    panels: dict[str, dict[str, list[tuple[float, float]]]] = {"local": {}, "global": {}}
    for (p, cores), theirs in published.items():
        size = {**uniform(32, 2), "discretization.p": p, "solver.max_iterations": 20, **posed(cores, 32)}
        here, ours = (list(run(TIMING, {**size, **each})["runtime.load_balance"].values()) for each in ({}, OURS))
        rows.append([p, cores, pair(theirs), pair(here), pair(ours)])
        for name, factors in [("paper", theirs), ("here, predicted", here), ("defaults, predicted", ours)]:
            for curves, factor in zip(panels.values(), factors, strict=True):
                curves.setdefault(f"p = {p}, {name}", []).append((cores, factor))
    plots.log_log(OUT / "balance.svg", panels, ("cores", "load-balance factor"), styles=3, shares=True)
    return table(["p", "cores", "paper, local / global", "here", "defaults"], rows)


def matrices(_scratch: Path, _only: str) -> str:
    published = {  # by tolerance and m: matrix-based seconds, matrix-free seconds, and iterations, for p = 2 to 5
        (1e-2, 1): [(0.94, 0.05, 12), (1.26, 0.10, 11), (3.23, 0.18, 11), (4.31, 0.22, 10)],
        (1e-2, 2): [(0.75, 0.01, 10), (1.32, 0.03, 9), (4.19, 0.08, 9), (13.0, 0.14, 9)],
        (1e-6, 1): [(1.95, 3.04, 1259), (4.05, 8.23, 1741), (11.74, 15.26, 1830), (40.53, 58.37, 4766)],
        (1e-6, 2): [(1.09, 0.92, 939), (3.98, 3.26, 1304), (9.75, 8.98, 1258), (24.73, 23.69, 1419)],
    }
    assembled = {"solver.operator": "assembled"}
    rows = []
    for (tolerance, m), figures in published.items():
        for p, (based, free, count) in enumerate(figures, start=2):
            size = {**uniform(8, m), "discretization.p": p, "solver.tolerance": tolerance}
            variants = [assembled, {}, OURS]
            runs = [run(TIMING, {**size, **variant}) for variant in variants]
            # The paper's global time includes the assembly, but not the LU that both approaches need.
            seconds = [each["seconds.solve"] + each["seconds.preconditioner"] for each in runs]
            others = [f"{pair([time])} ({iterations(each)})" for time, each in zip(seconds[2:], runs[2:], strict=True)]
            rows.append(
                [f"{tolerance:.0e}", m, p, pair([based, free]), count, pair(seconds[:2]), iterations(runs[1]), *others]
            )
    header = ["tolerance", "m", "p", "paper: based / free, s", "iterations", "here: based / free, s", "iterations"]
    return table([*header, "defaults, s (iterations)"], rows)


def sizes(_scratch: Path, _only: str) -> str:
    published = {  # by elements along the edge and m: trace unknowns, iterations, local seconds and global seconds
        16: {2: (97_920, "999", 0.9, 2.2), 4: (38_880, "648", 1.3, 1.2), 8: (18_360, "297", 2.7, 0.7)},
        32: {2: (760_320, "2,256", 2.1, 7.8), 4: (293_760, "1,101", 2.2, 2.6), 8: (132_192, "764", 5.5, 2.2)},
        64: {
            2: (5_990_400, "3,000+", 2.9, 28.5),
            4: (2_280_960, "2,990", 6.6, 21.9),
            8: (998_784, "1,885", 11.3, 14.8),
        },
    }
    rows = []
    curves: dict[str, list[tuple[float, float]]] = {}
    for edge, m in [(16, 1), *((edge, m) for edge, by_m in published.items() for m in by_m)]:
        ours = run(TIMING, {**uniform(edge, m), **OURS})
        row: list[object] = [ours["mesh.elements"], m, ours["dofs.trace"], "", "", "", ""]
        if m in published[edge]:
            unknowns, count, *seconds = published[edge][m]
            if unknowns != ours["dofs.trace"]:
                raise SystemExit(f"{ours['dofs.trace']} trace unknowns, where the paper has {unknowns}")
            row[3:5] = [count, pair(seconds)]
        if edge < 64:  # unshared, the largest mesh needs 18 GiB at m = 2, and more at any larger m
            theirs = run(TIMING, uniform(edge, m))
            row[5:] = [iterations(theirs), pair([theirs["seconds.local"], theirs["seconds.global"]])]
            for kind in ("local", "global"):
                curves.setdefault(f"{ours['mesh.elements']:,} elements, {kind}", []).append(
                    (m, theirs[f"seconds.{kind}"])
                )
        rows.append([*row, iterations(ours), pair([ours["seconds.local"], ours["seconds.global"]])])
    plots.log_log(OUT / "sizes.svg", {"the paper's formulation, here": curves}, ("m", "seconds"), styles=2)
    header = ["elements", "m", "trace unknowns", "paper: iterations", "local / global, s"]
    return table([*header, "here: iterations", "local / global, s", "defaults: iterations", "local / global, s"], rows)


def scaling(_scratch: Path, _only: str) -> str:
    cores, rows = [48 * 2**k for k in range(7)], []
    panels: dict[str, dict[str, list[tuple[float, float]]]] = {"local": {}, "global": {}}
    for m in (1, 2, 4):
        runs = [run(TIMING, {**uniform(32, m), "solver.max_iterations": 10, **posed(count)}) for count in cores]
        for kind, curves in panels.items():
            speeds = [runs[0][f"seconds.{kind}"] / each[f"seconds.{kind}"] for each in runs]
            curves[f"m = {m}, predicted"] = list(zip(cores, speeds, strict=True))
            rows.append([m, kind, *(f"{speed * 48 / count:.2f}" for count, speed in curves[f"m = {m}, predicted"][1:])])
    # The paper's text gives no other values of its curves.
    panels["local"]["paper: ideal"] = [(count, count / 48) for count in cores]
    panels["global"]["paper, m = 4: about ideal"] = [(count, count / 48) for count in cores[:5]]
    panels["global"]["paper, m = 1: below this"] = [(96, 1.6)]
    plots.log_log(OUT / "scaling.svg", panels, ("cores", "speed-up over 48 cores"))
    return table(["m", "efficiency", *(f"{count:,}" for count in cores[1:])], rows)


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    if run_parts([convergence, layer, adaptivity, balance, matrices, sizes, scaling], "paper.md", OUT):
        for picture in (path for path in OUT.iterdir() if path.suffix != ".md"):
            shutil.copy(picture, ROOT / "docs/images")
