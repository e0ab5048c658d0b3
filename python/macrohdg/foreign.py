"""Reads a mesh with meshio, and makes up for what that gets wrong or forgets."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError

# Exodus lists the upright edges before the top ones, and the centre before the faces.
HEXAHEDRON = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
WEDGE = [*range(9), 12, 13, 14, 9, 10, 11]
EXODUS_ORDERS = {"hexahedron20": HEXAHEDRON, "hexahedron27": [*HEXAHEDRON, 23, 24, 25, 26, 21, 22, 20]}
EXODUS_ORDERS |= {"wedge15": WEDGE, "wedge18": [*WEDGE, 15, 16, 17]}
EXODUS_TYPES = {"TETRA4": "tetra", "PYRAMID5": "pyramid", "PYRAMID13": "pyramid13", "PYRAMID14": "pyramid14"}
EXODUS_TYPES |= {"WEDGE6": "wedge", "WEDGE15": "wedge15", "WEDGE18": "wedge18"}
# By the nodes that the name of an Abaqus element ends on.
FLAT = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}
SOLID = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15", 20: "hexahedron20"}


def is_foreign(path: Path) -> bool:
    """Whether it is a file that only meshio reads, by its extension."""
    if path.suffix.lower() in (".msh", ".vtk", ".vtu") or not path.is_file():
        return False
    import meshio

    return any(path.name.lower().endswith(extension) for extension in meshio.extension_to_filetypes)


def read(path: Path) -> Any:  # noqa: ANN401
    import meshio

    reader = {".inp": abaqus, ".su2": su2, ".med": med, ".e": exodus, ".exo": exodus, ".ex2": exodus}
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    # It prints why it does not understand a file, and exits.
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            return reader.get(path.suffix.lower(), meshio.read)(path)
        except InputError:
            raise
        except ImportError as cause:
            raise InputError(f"{path}: meshio needs another package for it: pip install {cause.name}") from cause
        except (Exception, SystemExit) as cause:
            raise InputError(f"{path}: meshio cannot read it: {printed.getvalue().strip() or repr(cause)}") from cause


def abaqus(path: Path) -> Any:  # noqa: ANN401
    import meshio

    text = re.sub(r"^\*\*.*\n", "", path.read_text(errors="replace").upper(), flags=re.MULTILINE)
    counts = [len(re.findall(rf"^\*{word}\s*(,|$)", text, re.MULTILINE)) for word in ("NODE", "PART", "INSTANCE")]
    if max(counts) > 1 or re.search(r"^\*INSTANCE.*\n\s*[-+.\d]", text, re.MULTILINE):
        raise InputError(
            f"{path}: meshio reads only one block of nodes, and moves no instance. In Abaqus/CAE, tick "
            '"Do not use parts and assemblies in input files" among the attributes of the model, and write it again'
        )
    for name, family, nodes in re.findall(r"TYPE\s*=\s*(D?C?C(3D|2D|AX|PE|PS)(\d+)\w*)", text):
        if kind := (SOLID if family == "3D" else FLAT).get(int(nodes)):
            meshio.abaqus._abaqus.abaqus_to_meshio_type.setdefault(name, kind)
    return meshio.read(path)


def exodus(path: Path) -> Any:  # noqa: ANN401
    import meshio

    meshio.exodus._exodus.exodus_to_meshio_type.update(EXODUS_TYPES)
    mesh = meshio.read(path)
    for block in (block for block in mesh.cells if block.type in EXODUS_ORDERS):
        block.data = np.asarray(block.data)[:, EXODUS_ORDERS[block.type]]
    return mesh


def med(path: Path) -> Any:  # noqa: ANN401
    """Each cell has the number of a family, and each family its groups."""
    import meshio

    mesh = meshio.read(path)
    for name in sorted({name for names in mesh.cell_tags.values() for name in names}):
        families = [family for family, names in mesh.cell_tags.items() if name in names]
        mesh.cell_sets[name] = [np.isin(tags, families) for tags in mesh.cell_data.get("cell_tags", [])]
    return mesh


def su2(path: Path) -> Any:  # noqa: ANN401
    """meshio loses its place at a carriage return. It numbers the markers that have names, and forgets those."""
    import meshio

    text = path.read_text(errors="replace")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / path.name).write_text(text)
        mesh = meshio.read(copy)
    tag, dimension = 0, max(block.dim for block in mesh.cells) - 1
    for name in re.findall(r"^\s*MARKER_TAG\s*=\s*(.*?)\s*$", text, re.MULTILINE):
        tag = int(name) if name.isdigit() else tag + 1
        mesh.field_data[name] = [tag, dimension]
    return mesh
