"""The benchmarks of tools/bench. Each prints a table, and times are compared only within one run."""

import json
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from cases import ADVECTIVE, DIFFUSIVE, EXACT, GENERAL, LARGEST, LAYER, gmsh_cube, layer, missed, verdict
from continuous import errors, fenicsx
from features import features
from product import ROOT, Run, Settings, check, in_turns, profile, quickest, run, run_parts, table
from scaling import clock, forecast, release, speed_up, unshared, weak
from tetrahedra import save_tetrahedra


def peer(scratch: Path, only: str) -> str:
    unstructured = {**GENERAL, **gmsh_cube(scratch)}
    contests: list[tuple[str, Settings, str, Settings, float]] = [
        ("advective", ADVECTIVE, "hdg", ADVECTIVE, 60),
        ("diffusive", DIFFUSIVE, "hdg", DIFFUSIVE, 100),
        ("diffusive", DIFFUSIVE, "h1", DIFFUSIVE, 3),
        ("general", GENERAL, "hdg", GENERAL, 15),
        ("unstructured", unstructured, "hdg", unstructured, 15),
        ("largest", LARGEST, "hdg", {**ADVECTIVE, "discretization.m": 2}, 1),
    ]
    rows = []
    for name, ours, method, theirs, least in (contest for contest in contests if only in ("", contest[0])):
        mesh, elements = save_tetrahedra(LAYER, theirs, scratch), check(LAYER, theirs)["elements"]
        numbers = [str(theirs[f"define.{key}"]) for key in ("kappa", "width", "swirl")]
        command = [sys.executable, str(Path(__file__).with_name("peer.py")), str(mesh), method]
        other = json.loads(subprocess.check_output([*command, *numbers], cwd=scratch).splitlines()[-1])
        [own], error = quickest(layer(ours)), run(LAYER, {**ours, **EXACT})["error.l2"]
        ratio, estimate = other["seconds"] / own.wall, check(LAYER, ours)["bytes_per_node"] / 2**30
        rows.append(
            [name, own["mesh.elements"], own.wall, own.gibibytes, estimate, error]
            + [f"{method.upper()} on {elements:,}", other["seconds"], other["gibibytes"], other["error"]]
            + [ratio, verdict(f"{name} against {method}", ratio, least)]
        )
    ours_header = ["case", "tetrahedra", "seconds", "GiB", "`check`'s GiB", "L2 error"]
    return table([*ours_header, "NGSolve", "seconds", "GiB", "L2 error", "ratio", "bound"], rows)


def roofs() -> list[float]:
    """The two cores' matrix-multiply rate and bandwidth together, by OpenBLAS."""
    script, environment = str(Path(__file__).with_name("roofs.py")), {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    cores = [
        subprocess.Popen([sys.executable, script, str(cpu)], stdin=-1, stdout=-1, bufsize=0, env=environment)
        for cpu in sorted(os.sched_getaffinity(0))[:2]
    ]
    pipes = [(core.stdout, core.stdin) for core in cores if core.stdout and core.stdin]
    for _ in range(2):
        for ready, _start in pipes:
            ready.readline()
        for _ready, start in pipes:
            start.write(b"\n")
    return [sum(rates) for rates in zip(*(json.loads(core.communicate()[0]) for core in cores), strict=True)]


def limits(_scratch: Path, _only: str) -> str:
    product = {"solver.operator": "condensed", "solver.preconditioner": "face", "solver.max_iterations": 40}
    runs = quickest(
        layer({**DIFFUSIVE, **product}), layer({**GENERAL, **product}), key=lambda run: run["seconds.products"]
    )
    entries = (4 * 45) ** 2
    rows = []
    kinds = [("shared, GFLOP/s", 2, 0.6), ("unshared, GB/s", 8, 0.7)]
    for (name, per_entry, least), each, roof in zip(kinds, runs, roofs(), strict=True):
        rate = (
            per_entry * entries * each["mesh.macro_elements"] * each["solver.products"] / each["seconds.products"] / 1e9
        )
        rows.append([name, rate, roof, rate / roof, verdict(name, rate / roof, least)])
    return table(["condensed product", "macrohdg", "machine", "share", "bound"], rows)


def growth(_scratch: Path, _only: str) -> str:
    rows = []
    for name, settings, cubes in [
        ("advective", ADVECTIVE, 8),
        ("diffusive", DIFFUSIVE, 8),
        ("diffusive, m = 2", {**DIFFUSIVE, "discretization.m": 2}, 16),
        ("advective, m = 8", LARGEST, 8),
    ]:
        small, large = quickest(
            *(layer({**settings, "mesh.box": [size] * 3}) for size in (cubes, 2 * cubes)), repeats=3
        )
        time, memory = large.wall / small.wall, large.gibibytes / small.gibibytes
        iterations = f"{small['solver.iterations']} → {large['solver.iterations']}"
        rows.append(
            [name, large["mesh.elements"], large.wall, large.gibibytes, iterations]
            + [time, verdict(f"{name} time", time, most=10), memory, verdict(f"{name} memory", memory, most=9)]
        )
    return table(["case", "tetrahedra", "seconds", "GiB", "iterations", "time ×", "bound", "memory ×", "bound"], rows)


def halo_delay(scratch: Path) -> tuple[float, float, float]:
    """A delay of half a product's interior work, and the share of it that is hidden with and without overlap.

    The delay also meets the reductions, which nothing can hide. So the trace is asked for the waiting within products,
    all of which counts as exposed.
    """
    nodes = {**GENERAL, "runtime.threads": 1, "runtime.ranks_per_node": 1, "mesh.box": [7] * 3}
    nodes |= {"solver.operator": "condensed", "solver.preconditioner": "face", "solver.max_iterations": 30}

    def per_call(settings: Settings, path: list[str], key: str) -> float:
        tries = []
        for _ in range(3):
            run(LAYER, settings, 2, ["--trace", str(scratch / "trace.json")])
            [phase] = (phase for phase in profile(scratch / "trace.json")["phases"] if phase["path"] == path)
            tries.append(float(phase[key] / phase["calls"]))
        return statistics.median(tries)

    delay = per_call(nodes, ["solve", "product", "interior"], "seconds") / 2
    overlapped, in_turn = (
        per_call(
            {**nodes, "runtime.link_delay": delay, "runtime.overlap": overlap}, ["solve", "product"], "wait_seconds"
        )
        for overlap in (True, False)
    )
    return delay, 1 - overlapped / delay, 1 - in_turn / delay


def balances(tries: Sequence[Run]) -> dict[str, float]:
    """Medians: one run's factor is that of the two cores' speeds at the moment, as much as that of the work."""
    return {
        kind: statistics.median(each[f"runtime.load_balance.{kind}"] for each in tries) for kind in ("local", "global")
    }


def runtime(scratch: Path, _only: str) -> str:
    single = {**GENERAL, "runtime.threads": 1}
    traced = layer(GENERAL, extra=["--trace", str(scratch / "trace.json")])
    layouts = in_turns(layer(single), layer(GENERAL), layer(single, 2), traced, repeats=15)
    one, two, ranks, trace = (min(each.total for each in tries) for tries in layouts)
    delay, hidden, hidden_in_turn = halo_delay(scratch)
    figures = [
        ("two actors against one, speed", one / two, {"least": 1.7}),
        ("two ranks against two actors, time", ranks / two, {"most": 1.1}),
        *((f"load-balance factor, {kind}", factor, {"least": 0.95}) for kind, factor in balances(layouts[1]).items()),
        (f"share hidden of a {1e3 * delay:.1f} ms halo delay", hidden, {"least": 0.8}),
        ("the same without overlap", hidden_in_turn, {"most": 0.2}),
        ("traced against untraced, time", trace / two, {"most": 1.03}),
    ]
    rows = [[name, value, verdict(name, value, **bound)] for name, value, bound in figures]
    return table(["on the general case", "ratio", "bound"], rows)


def adapt(_scratch: Path, _only: str) -> str:
    [tries] = in_turns(lambda: run("paper/adaptive-3d.toml", {"runtime.threads": 2, "output.fields": False}), repeats=5)
    best = min(tries, key=lambda each: each.wall)
    share = best["seconds.adapt"] / best.total
    rows = [
        ["elements on the last level", best["mesh.elements"], ""],
        ["seconds for all levels, with their error norms", best.wall, ""],
        ["share of marking, refining and repartitioning", share, verdict("adapt share", share, most=0.25)],
    ]
    for kind, factor in balances(tries).items():
        rows.append([f"last load-balance factor, {kind}", factor, verdict(f"adaptive {kind} balance", factor, 0.9)])
    return table(["the paper's adaptive 3D run", "", "bound"], rows)


def steps(_scratch: Path, _only: str) -> str:
    rows = []
    for count in (1, 10):
        each = run(LAYER, {**GENERAL, "time": {"step": 0.01, "end": 0.01 * count}})
        setup = each["seconds.setup"] - each["seconds.load"]
        rows.append([count, each["solver.setups"], verdict("set-ups", each["solver.setups"], most=1), setup, each.wall])
    return table(["time steps", "set-ups", "bound", "seconds in them", "seconds in all"], rows)


def crossovers(_scratch: Path, _only: str) -> str:
    """What "auto" rests on. Nothing is shared, so that each macro-element's own cost shows."""
    rows = []
    for m, cubes in [(1, 10), (2, 6), (4, 3), (6, 2), (8, 1)]:
        base = {**GENERAL, "discretization.m": m, "mesh.box": [cubes] * 3, "solver.preconditioner": "face"}
        base |= {"solver.max_iterations": 20, "solver.operator": "factored"}
        row: list[object] = [m]
        for flux in ("broken", "continuous"):
            dense, sparse = (
                run(LAYER, {**base, "discretization.flux": flux, "solver.local": lu}) for lu in ("dense", "sparse")
            )
            row.append(dense["seconds.local"] / sparse["seconds.local"])
        for shared in (GENERAL, DIFFUSIVE):
            forms = [run(LAYER, {**base, **shared, "solver.operator": form}) for form in ("condensed", "factored")]
            row.append(forms[0]["seconds.products"] / forms[1]["seconds.products"])
        rows.append(row)
    header = ["m", "dense / sparse LU", "with the continuous flux", "condensed / factored product", "when shared"]
    return table(header, rows)


if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    parts = [
        fenicsx,
        errors,
        peer,
        release,
        unshared,
        clock,
        speed_up,
        weak,
        forecast,
        limits,
        growth,
        runtime,
        adapt,
        steps,
        features,
        crossovers,
    ]
    if run_parts(parts, "performance.md") and (ROOT / "target/errors.svg").exists():
        shutil.move(ROOT / "target/errors.svg", ROOT / "docs/images/errors.svg")
    if missed:
        raise SystemExit(f"\nMissed: {'; '.join(missed)}")
