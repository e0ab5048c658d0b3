"""What each feature costs, against the same case without it. All take medians of ratios."""

import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cases import CONDUCTION, GENERAL, gmsh_cube, layer, verdict
from product import Run, Settings, in_turns, run, table

REPEATS = 5


def chain(length: int) -> Settings:
    """Species that decay into each other, each with a diffusivity and a rate of its own."""
    species = {
        f"c{k}": {
            "diffusivity": 1 + k / 2,
            "reaction": 3 - k,
            "source": f"{4 - k} * c{k - 1}" if k else 0,
            "boundary": [{"value": 0 if k else "layer"}],
        }
        for k in range(length)
    }
    return {"variable": species}


def features(scratch: Path, only: str) -> str:
    cube, species = gmsh_cube(scratch), scratch / "species.toml"
    species.write_text('define.layer = "(1 + tanh((x + y + z - 0.5) / 0.4)) / 2"\nsolver.tolerance = 1e-6\n')
    conduction, quiet = {**CONDUCTION, **cube}, {**cube, "runtime.threads": 2, "output.fields": False}
    front = {**GENERAL, "equation.source": 0, "time": {"step": 0.01, "end": 0.1, "initial": "x + y < 0.8"}}
    one, three = (partial(run, str(species), {**quiet, **chain(length)}) for length in (1, 3))
    contests: list[tuple[str, Callable[[], Run], Callable[[], Run], float]] = [
        ("κ = 1 + u²", layer(conduction), layer({**conduction, "equation.diffusivity": "1 + u^2"}), 5),
        ("three species", one, three, 3.3),
        ("`bounds`", layer(front), layer({**front, "equation.bounds": [0, 1]}), 1.15),
    ]
    rows = []
    for name, plain, featured, most in (contest for contest in contests if only in contest[0]):
        before, after = in_turns(plain, featured, repeats=REPEATS)
        ratio = statistics.median(new.wall / old.wall for old, new in zip(before, after, strict=True))
        rows.append([name, statistics.median(each.wall for each in after), ratio, verdict(name, ratio, most=most)])
    return table(["with", "seconds", "time ×", "bound"], rows)
