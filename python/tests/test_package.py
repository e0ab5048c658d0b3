"""The installed package, as a user's program meets it."""

import doctest
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import macrohdg
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
COMMAND = Path(sys.executable).with_name("macrohdg")
POINTS = np.random.default_rng(1).uniform(0.05, 0.95, (50, 2))


@pytest.fixture(autouse=True)
def heeds_ctrl_c():
    """A job that a script starts in the background ignores SIGINT, and so would the solves that only it ends."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def square(**keys):
    return macrohdg.Case({"mesh": {"box": [3, 3]}, "equation": {"diffusivity": 1}, "boundary": [{"value": 0}], **keys})


def endless():
    return square(time={"end": 1e6, "step": 1e-2, "initial": "x"})


def test_functions_of_arrays_stand_for_formulas():
    sizes = []

    def exact(x, y, *, t=0):
        sizes.append(x.size)
        return (1 + t) * x * y

    case = square(define={"w": exact}, boundary=[{"value": "w"}], time={"end": 1, "step": 0.5, "initial": "w"})
    case.set("equation", {"velocity": lambda x, y: (y, 1), "exact": "w", "source": "manufactured"})
    solution = case.set("equation.diffusivity", np.vectorize(lambda x: 1 + x)).solve(threads=2)
    x, y = POINTS.T
    np.testing.assert_allclose(solution.value(POINTS), 2 * x * y, atol=1e-6)
    np.testing.assert_allclose(solution.diffusive_flux(POINTS), -2 * (1 + x)[:, None] * POINTS[:, ::-1], atol=1e-5)
    assert np.isnan(solution.value([2, 2])) and solution.value(POINTS.reshape(5, 10, 2)).shape == (5, 10)
    assert np.mean(sizes) > 50 and len(solution.report["runtime"]["actors"]) == 2


def test_a_file_is_solved_written_and_shown(tmp_path):
    solution = macrohdg.Case.from_file(ROOT / "configs/well.toml").set("mesh.refine", np.int64(1)).solve()
    solution.write(tmp_path / "well.out")
    assert json.loads((tmp_path / "well.out/report.json").read_text()) == solution.report
    grid = solution.to_pyvista()
    inside = (grid.points[:, 0] < 300) & (np.arange(grid.n_points) % 97 == 0)
    np.testing.assert_allclose(solution.value(grid.points[inside], "head"), grid["head"][inside], atol=1e-3)
    page = solution._repr_html_()
    assert "macro-elements" in page and page.count("data:image/png") >= 3


def test_a_transient_solution_is_written_at_its_end_or_as_it_goes(tmp_path):
    case = square(time={"end": 0.3, "step": 0.1, "initial": 1}, output={"every": 1})
    solution = case.solve(3, out=tmp_path / "all")
    solution.write(tmp_path / "last")
    assert [len(list((tmp_path / name).rglob("*.vtu"))) for name in ("all", "last")] == [4, 1]
    assert (tmp_path / "all/history.csv").read_text() == (tmp_path / "last/history.csv").read_text()
    assert solution.to_pyvista()["u"].max() == pytest.approx(solution.report["solution"]["max"])


def test_errors_and_warnings_are_the_commands():
    with pytest.raises(macrohdg.InputError, match="did you mean `diffusivity`"):
        square().set("equation.difusivity", 1).solve()
    with pytest.raises(macrohdg.NotConverged, match="max_iterations"):
        square(solver={"max_iterations": 1}).set("equation.source", "x").solve()
    with pytest.raises(macrohdg.InputError, match=r"equation.source: .* shape \(2,\)"):
        square().set("equation.source", lambda x, y: [1, 2]).solve()
    with pytest.raises(macrohdg.InputError, match="equation.source.*NaN"):
        square().set("equation.source", lambda x: np.ma.masked_greater(x, 0.5)).solve()
    with pytest.raises(macrohdg.InputError, match="mesh.box.1"):
        square().set("mesh.box", [1, None])
    with pytest.raises(macrohdg.InputError, match="this one takes x, y, time"):
        square().set("equation.source", lambda x, y, time: time)
    with pytest.warns(macrohdg.CaseWarning, match="guess"):
        square(time={"end": 1, "step": 1}).set("equation.guess", 1).solve()


@pytest.mark.parametrize("key", ["equation.source", "equation.diffusivity", "boundary.0.value"])
def test_an_exception_in_a_function_comes_back_whole(key):
    def table(x, y):
        if (x > 0.9).any():
            raise KeyError("beyond my table")
        return 1 + x

    with pytest.raises(KeyError, match="beyond my table") as caught:
        square().set("equation.reaction", "u^2").set(key, table).solve(threads=3)
    assert caught.traceback[-1].name == "table"


def test_other_threads_go_on_and_ctrl_c_stops_it():
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        endless().solve()
    assert square().solve().report["solver"]["converged"]


def test_progress_is_shown_on_a_terminal(monkeypatch):
    class Terminal:
        def isatty(self):
            return True

        def write(self, text):
            if "step" in text:
                raise InterruptedError(text)

        def flush(self):
            pass

    monkeypatch.setattr(sys, "stderr", Terminal())
    with pytest.raises(InterruptedError, match="t = .* of 1"):
        endless().solve()


def test_the_command_runs_starts_itself_and_keeps_its_statuses(tmp_path):
    def command(*words):
        return subprocess.run([COMMAND, *words], cwd=tmp_path, capture_output=True, text=True, timeout=200)

    (tmp_path / "case.toml").write_text(command("init", ROOT / "tests/data/mesh/rod_v41_binary.msh").stdout)
    assert command("study", "case.toml", "--vary", "discretization.m=1,2").returncode == 0
    assert len((tmp_path / "case.out/study.csv").read_text().splitlines()) == 3
    assert command("run", "absent.toml").returncode == 2

    steps = "time={ end = 1e6, step = 0.01 }"
    running = subprocess.Popen([COMMAND, "run", "case.toml", "--set", steps, "--set", "output.every=1"], cwd=tmp_path)
    while running.poll() is None and not (tmp_path / "case.out/solution.checkpoint").exists():
        time.sleep(0.05)
    running.send_signal(signal.SIGINT)
    assert running.wait(200) == 1


def test_the_manual_and_the_docstring_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL), {}
    exec("\n".join(blocks), names)
    assert len(blocks) > 1 and names["loss"] == pytest.approx(1 / np.log(2), rel=1e-6)
    assert doctest.testmod(macrohdg) == (0, 2)
