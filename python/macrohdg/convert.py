"""Converts any mesh that meshio reads to one that macrohdg reads, with its sets as groups."""

import argparse
import sys
from pathlib import Path

from . import foreign, meshes
from .errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m macrohdg.convert", description=__doc__)
    parser.add_argument("source", type=Path, help="such as part.inp, part.exo, part.vol or part.su2")
    parser.add_argument("target", type=Path, help="such as part.msh")
    arguments = parser.parse_args()
    try:
        print(f"wrote {meshes.write(foreign.read(arguments.source), arguments.target)}")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
