"""The benchmarks on the virtual clock, and those that keep it and the speed-ups honest. All take medians."""

import shutil
import statistics
import subprocess
from functools import partial
from operator import itemgetter
from pathlib import Path

from cases import ADVECTIVE, DIFFUSIVE, EXACT, GENERAL, LARGEST, LAYER, box, gmsh_cube, layer, verdict
from product import ROOT, Run, Settings, check, in_turns, median, posed, run, table

FIRST_RELEASE = "cd46559"
REPEATS = 5


def predicted(each: Run) -> float:
    return each.predicted


def large_cases(scratch: Path) -> dict[str, Settings]:
    return {
        "advective, box 32": {**ADVECTIVE, **EXACT, **box(32)},
        "diffusive, box 32": {**DIFFUSIVE, **EXACT, **box(32)},
        "unstructured": {**GENERAL, **EXACT, **gmsh_cube(scratch)},
    }


def built(commit: str, scratch: Path) -> str:
    binary = ROOT / "target/releases" / commit / "macrohdg"
    if not binary.exists():
        sources = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
        subprocess.run(["tar", "-x", "-C", scratch], input=sources, check=True)
        subprocess.run(["cargo", "build", "--release", "--locked", "--target-dir", "target"], cwd=scratch, check=True)
        binary.parent.mkdir(parents=True, exist_ok=True)
        shutil.copytree(scratch / "configs", binary.with_name("configs"), dirs_exist_ok=True)
        shutil.move(scratch / "target/release/macrohdg", binary)
    return str(binary)


def against(binary: str, case: str, settings: Settings, repeats: int = REPEATS) -> tuple[float, float]:
    """Our time and memory over those of another binary."""
    old, new = in_turns(partial(run, case, settings, binary=binary), partial(run, case, settings), repeats=repeats)
    time = statistics.median(after.wall / before.wall for before, after in zip(old, new, strict=True))
    return time, median(new, lambda each: each.gibibytes) / median(old, lambda each: each.gibibytes)


def release(scratch: Path, commit: str) -> str:
    binary, rows = built(commit or FIRST_RELEASE, scratch), []
    cases = {"advective": ADVECTIVE, "diffusive": DIFFUSIVE, "general": GENERAL, "largest": LARGEST}
    for name, settings in {**cases, **large_cases(scratch)}.items():
        time, memory = against(binary, LAYER, settings)
        rows.append([name, time, verdict(f"{name} time", time, most=1.05), memory, verdict(name, memory, most=1.05)])
    return table(["case", "time ×", "bound", "memory ×", "bound"], rows)


def unshared(scratch: Path, commit: str) -> str:
    """The piston and the mixer are that commit's own cases. Each mesh is sized for its m, as far as it can be."""
    binary, rows = built(commit or FIRST_RELEASE, scratch), []
    piston, mixer = (str(Path(binary).with_name("configs") / name) for name in ("cooled-part.toml", "mixer.toml"))
    for m, coarseness in [(1, 0.8), (2, 1.6), (4, 3.2)]:
        cases: list[tuple[str, Settings]] = [
            (LAYER, {**GENERAL, **gmsh_cube(scratch, coarseness)}),
            (piston, {"mesh.refine": int(m == 1)}),
            (mixer, {"mesh.refine": {1: 3, 2: 2, 4: 1}[m]}),
        ]
        for p in (1, 2, 3):
            sizes = {"discretization.m": m, "discretization.p": p, "runtime.threads": 2, "output.fields": False}
            pairs = (against(binary, case, {**settings, **sizes}, repeats=3) for case, settings in cases)
            rows.append([m, p, *(f"{time:.2f}, {memory:.2f}" for time, memory in pairs)])
    return table(["m", "p", "Gmsh cube: time ×, memory ×", "piston", "mixer"], rows)


def clock(scratch: Path, _only: str) -> str:
    rows = []
    cases = {"advective": ADVECTIVE, "diffusive": DIFFUSIVE, "unstructured": {**GENERAL, **gmsh_cube(scratch)}}
    for name, settings in cases.items():
        row: list[object] = [name]
        for threads in (1, 2):
            both = (layer({**settings, "runtime.threads": threads, "runtime.clock": c}) for c in ("real", "virtual"))
            pairs = zip(*in_turns(*both, repeats=REPEATS), strict=True)
            ratio = statistics.median(virtual.predicted / real.total for real, virtual in pairs)
            row += [ratio, verdict(f"the clock on {name}", abs(ratio - 1), most=0.2)]
        rows.append(row)
    return table(["virtual / real", "one core", "bound on the gap", "two cores", "bound on the gap"], rows)


def speed_up(scratch: Path, _only: str) -> str:
    rows = []
    for (name, settings), least in zip(large_cases(scratch).items(), (30, 40, 35), strict=True):
        layouts = [posed(1), posed(96), {**posed(1), "runtime.threads": 96}]
        one, *node = (
            median(tries, predicted)
            for tries in in_turns(*(layer({**settings, **each}) for each in layouts), repeats=REPEATS)
        )
        ratios = [one / seconds for seconds in node]
        rows.append([name, one, node[0], *ratios, verdict(f"speed-up of {name}", min(ratios), least)])
    return table(["predicted", "one core, s", "a node, s", "speed-up, 2 × 48", "1 × 96", "bound"], rows)


def weak(_scratch: Path, most: str) -> str:
    sizes = [(cores, cubes) for cores, cubes in [(96, 19), (768, 38), (3072, 60)] if cores <= int(most or 768)]
    cases = (layer({**DIFFUSIVE, **EXACT, **box(cubes), **posed(cores)}) for cores, cubes in sizes)
    tries, rows = in_turns(*cases, repeats=REPEATS), []
    rates = [
        each[0]["mesh.elements"] / cores / median(each, predicted)
        for each, (cores, _) in zip(tries, sizes, strict=True)
    ]
    for (cores, cubes), each, rate in zip(sizes, tries, rates, strict=True):
        phases = [median(each, itemgetter(f"seconds.{key}")) for key in ("mesh", "setup", "solve")]
        bound = verdict("weak efficiency", rate / rates[0], 0.6) if cores == 768 else ""
        rows.append(
            [cores, cubes, each[0]["solver.iterations"], median(each, predicted), *phases, rate / rates[0], bound]
        )
    return table(["cores", "box", "iterations", "predicted, s", "mesh", "set-up", "solve", "efficiency", "bound"], rows)


def forecast(scratch: Path, _only: str) -> str:
    cases = large_cases(scratch)
    cases["20 steps, box 16"] = {**DIFFUSIVE, **box(16), "time": {"step": 0.01, "end": 0.2}, "output.fields": True}
    node, rows = ["--nodes", "1", "--threads", "48", "--synthetic", "package:2 core:48 pu:1"], []
    small = ["--nodes", "4", "--threads", "1", "--synthetic", "package:2 core:1 pu:1"]
    for name, settings in cases.items():
        checks, runs = in_turns(partial(check, LAYER, settings, node), layer({**settings, **posed(96)}), repeats=3)
        time = median(checks, lambda each: each["prediction.seconds.total"]) / median(runs, predicted)
        peak = run(LAYER, {**settings, "runtime.threads": 1, "runtime.ranks_per_node": 2}, 8)["memory.peak_bytes"]
        memory = check(LAYER, settings, small)["bytes_per_rank"] / peak
        rows.append(
            [name, time, memory, verdict(f"check on {name}", max(time, 1 / time, memory, 1 / memory), most=1.5)]
        )
    return table(["`check` over the run", "time on 96 cores", "memory of one of 8 ranks", "bound on the factor"], rows)
