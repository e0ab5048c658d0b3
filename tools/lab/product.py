"""Runs macrohdg for the benchmarks and the paper's studies, and prints their tables."""

import json
import math
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("macrohdg", str(ROOT / "target/release/macrohdg"))  # noqa: SIM112
NOT_CONVERGED = 3

Settings = Mapping[str, object]


@dataclass(frozen=True)
class Run:
    """The report of a run, the wall time of its whole process, and the CPU time that the kernel spent for it."""

    report: Any
    wall: float
    in_kernel: float = 0.0

    def __getitem__(self, key: str) -> Any:  # noqa: ANN401
        value = self.report
        for part in key.split("."):
            value = value[int(part) if part.lstrip("-").isdigit() else part]
        return value

    @property
    def total(self) -> float:
        """The seconds by the run's own clock, which leaves out a launcher's start."""
        return float(self["seconds.total"])

    @property
    def predicted(self) -> float:
        return float(self["virtual.seconds"])

    @property
    def gibibytes(self) -> float:
        return float(self["memory.peak_bytes"]) / 2**30


def flags(settings: Settings) -> list[str]:
    def toml(value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
        return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)

    return [f"--set={key}={toml(value)}" for key, value in settings.items()]


def launcher(ranks: int) -> list[str]:
    as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    return [] if ranks == 1 else ["mpirun", *as_root, "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]


def posed(cores: int, per_node: int = 96) -> Settings:
    """So many cores on the virtual clock, in nodes that have two sockets."""
    nodes, ranks = math.ceil(cores / per_node), 1 if 2 * cores <= per_node else 2
    layout = {"clock": "virtual", "nodes": nodes, "ranks_per_node": ranks, "threads": cores // nodes // ranks}
    return {f"runtime.{key}": value for key, value in layout.items()}


def run(
    case: str,
    settings: Settings,
    ranks: int = 1,
    extra: Sequence[str] = (),
    out: Path | None = None,
    binary: str = BINARY,
) -> Run:
    """Solves a case of configs/. A solve that does not converge still has a report."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = out or Path(scratch)
        command = [*launcher(ranks), binary, "run", str(ROOT / "configs" / case), "--quiet", "--out", str(folder)]
        before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        ended = subprocess.run([*command, *flags(settings), *extra], capture_output=True, text=True)
        wall = time.perf_counter() - started
        if ended.returncode not in (0, NOT_CONVERGED):
            raise SystemExit(f"{case} failed with {dict(settings)}:\n{ended.stderr}")
        in_kernel = resource.getrusage(resource.RUSAGE_CHILDREN).ru_stime - before.ru_stime
        return Run(json.loads((folder / "report.json").read_text()), wall, in_kernel)


def check(case: str, settings: Settings, extra: Sequence[str] = ()) -> Run:
    command = [BINARY, "check", str(ROOT / "configs" / case), "--json", *flags(settings), *extra]
    return Run(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout), 0.0)


def profile(trace: Path) -> Run:
    return Run(
        json.loads(subprocess.run([BINARY, "profile", trace, "--json"], capture_output=True, check=True).stdout), 0.0
    )


def in_turns(*runs: Callable[[], Run], repeats: int) -> list[tuple[Run, ...]]:
    """The tries of each, taken in turns so that a slow spell of the machine meets them all."""
    return list(zip(*([each() for each in runs] for _ in range(repeats)), strict=True))


def quickest(
    *runs: Callable[[], Run], key: Callable[[Run], float] = lambda run: run.wall, repeats: int = 5
) -> list[Run]:
    return [min(tries, key=key) for tries in in_turns(*runs, repeats=repeats)]


def median(tries: Sequence[Run], key: Callable[[Run], float]) -> float:
    return statistics.median(map(key, tries))


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Markdown. Counts get separators, and other numbers three digits."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), "unknown CPU")
    vectors = next((flag for flag in ("avx512f", "avx2") if any(flag in line for line in lines)), "no AVX")
    return f"{name} ({vectors}), {len(os.sched_getaffinity(0))} CPUs"


def run_parts(parts: Sequence[Callable[[Path, str], str]], page: str, folder: Path | None = None) -> bool:
    """Runs the parts that the command line names, or all. Each takes a scratch folder and what follows a colon in its
    name, and gives a table. With --record, that replaces the one under `<!-- name -->` in a page of docs/.
    """
    known, records = {part.__name__: part for part in parts}, "--record" in sys.argv
    wanted = [word.partition(":")[::2] for word in [word for word in sys.argv[1:] if word != "--record"] or known]
    if any(name not in known or (records and only) for name, only in wanted):
        raise SystemExit(f"give any of {', '.join(known)}; and --record to put whole parts in docs/{page}")
    print(machine())
    for name, only in wanted:
        with tempfile.TemporaryDirectory() as scratch:
            started = time.perf_counter()
            text = known[name](Path(scratch), only)
        print(f"\n{name} ({time.perf_counter() - started:.0f} s)\n\n{text}", end="", flush=True)
        if folder:
            replace(folder / f"{name}.md", text)
        if records:
            before, mark, after = (ROOT / "docs" / page).read_text().partition(f"<!-- {name} -->\n")
            replace(ROOT / "docs" / page, before + mark + text + re.sub(r"\A(\|.*\n)*", "", after))
    return records


def replace(path: Path, text: str) -> None:
    temporary = path.with_suffix(".tmp")
    with temporary.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)
