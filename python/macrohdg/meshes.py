"""Meshes that meshio reads, as files that the solver reads. Their sets become groups."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Mesh = Any
Indices = NDArray[np.int64]
# Cells of one type: its name in meshio, their dimension, and their points.
Block = tuple[str, int, Indices]
# By dimension and number: a name if it has one, and its cells.
Groups = dict[tuple[int, int], tuple[str | None, list[Block]]]

# The cell arrays in which formats number their parts.
LABELS = ("gmsh:physical", "su2:tag", "netgen:index", "medit:ref", "nastran:ref", "ugrid:ref", "tetgen:ref")
# Where meshio has each node that Gmsh lists after the corners.
HEXAHEDRON = [8, 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14]
WEDGE = [6, 8, 12, 7, 13, 14, 9, 11, 10]
PYRAMID = [5, 8, 9, 6, 10, 7, 11, 12]
ORDERS = {"tetra10": [4, 5, 6, 7, 9, 8], "hexahedron20": HEXAHEDRON, "wedge15": WEDGE, "pyramid13": PYRAMID}
ORDERS["hexahedron27"] = [*HEXAHEDRON, 24, 22, 20, 21, 23, 25, 26]
# These it leaves in Gmsh's order, if that is where they come from.
UNCONVERTED = {"wedge18": [*WEDGE, 15, 17, 16], "pyramid14": [*PYRAMID, 13]}
FACETS = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "021 013 032 123",
    "pyramid": "014 124 234 304 0321",
    "wedge": "021 345 0143 1254 2035",
    "hexahedron": "0321 4567 0154 1265 2376 3047",
}


def is_mesh(value: object) -> bool:
    return all(hasattr(value, name) for name in ("points", "cells", "cell_sets", "point_sets"))


def write(mesh: Mesh, path: Path) -> Path:
    """As a Gmsh file. If that has no type for some of its cells, as blocks of VTK's beside it. Returns which."""
    from meshio.gmsh import meshio_to_gmsh_type

    points = np.zeros((len(mesh.points), 3))
    points[:, : mesh.points.shape[1]] = mesh.points
    groups = groups_of(mesh)
    if any(block.type not in meshio_to_gmsh_type for block in mesh.cells):
        return write_blocks(mesh, points, groups, path.with_suffix(".vtm"))
    orders = ORDERS if "gmsh:geometrical" in mesh.cell_data else ORDERS | UNCONVERTED
    # Version 2 lists a cell again for each group that it is in.
    listings = [(0, (block.type, block.dim, block.data)) for block in mesh.cells]
    listings += [(tag, block) for (_, tag), (_, blocks) in groups.items() for block in blocks]
    names = [f'{dim} {tag} "{name.replace(chr(34), chr(39))}"\n' for (dim, tag), (name, _) in groups.items() if name]
    nodes = np.rec.fromarrays([np.arange(1, len(points) + 1), points], dtype=[("tag", "i4"), ("point", "f8", 3)])
    temporary, first = path.with_name(f".{path.name}.tmp"), 1
    with temporary.open("wb") as file:
        file.write(b"$MeshFormat\n2.2 1 8\n" + np.int32(1).tobytes() + b"\n$EndMeshFormat\n")
        file.write(f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n".encode())
        file.write(f"$Nodes\n{len(points)}\n".encode() + nodes.tobytes() + b"\n$EndNodes\n")
        file.write(f"$Elements\n{sum(len(cells) for _, (_, _, cells) in listings)}\n".encode())
        for tag, (kind, _, cells) in (listing for listing in listings if len(listing[1][2])):
            order = orders.get(kind, [])
            cells = np.asarray(cells)[:, [*range(np.shape(cells)[1] - len(order)), *order]]
            records = np.column_stack([np.arange(first, first + len(cells)), np.full((len(cells), 2), tag), cells + 1])
            file.write(np.array([meshio_to_gmsh_type[kind], len(cells), 2], "i4").tobytes())
            file.write(records.astype("i4").tobytes())
            first += len(cells)
        file.write(b"\n$EndElements\n")
    return temporary.replace(path)


def write_blocks(mesh: Mesh, points: NDArray[np.float64], groups: Groups, path: Path) -> Path:
    import meshio

    parts = [("", (block.type, block.dim, block.data)) for block in mesh.cells]
    parts += [(name or str(tag), block) for (_, tag), (name, blocks) in groups.items() for block in blocks]
    entries = []
    for number, (name, (kind, _, cells)) in enumerate(part for part in parts if len(part[1][2])):
        piece = path.with_suffix(f".{number}.vtu")
        meshio.write(piece, meshio.Mesh(points, [(kind, cells)]))
        entries.append(f"<DataSet name={quoteattr(name)} file={quoteattr(piece.name)}/>")
    blocks = f"<vtkMultiBlockDataSet>{''.join(entries)}</vtkMultiBlockDataSet>"
    path.write_text(f'<VTKFile type="vtkMultiBlockDataSet">{blocks}</VTKFile>\n', encoding="utf-8")
    return path


def groups_of(mesh: Mesh) -> Groups:
    """Numbered parts keep their numbers, and sets follow them."""
    groups: Groups = {}
    dimension = max((block.dim for block in mesh.cells), default=0)
    blocks = [(k, block) for k, block in enumerate(mesh.cells) if block.dim >= dimension - 1]

    def add(tag: int, name: str | None, block: Block) -> None:
        if len(block[2]):
            groups.setdefault((block[1], tag), (name, []))[1].append(block)

    def some(block: Mesh, indices: Indices) -> Block:
        cells = block.data[indices] if isinstance(block.data, np.ndarray) else [block.data[k] for k in indices]
        return block.type, block.dim, cells  # type: ignore[return-value]

    labels = next((mesh.cell_data[name] for name in LABELS if name in mesh.cell_data), None)
    names = {(int(key[1]), int(key[0])): name for name, key in mesh.field_data.items() if np.shape(key) == (2,)}
    for k, block in blocks if labels is not None else []:
        for tag in map(int, np.setdiff1d(labels[k], [0])):  # type: ignore[index]
            add(tag, names.get((block.dim, tag)), some(block, np.flatnonzero(labels[k] == tag)))  # type: ignore[index]

    cell_sets = {name: lists for name, lists in mesh.cell_sets.items() if not name.startswith("gmsh:")}
    tags = {name: tag for (_, tag), name in names.items() if labels is not None}
    first = 1 + max([*(tag for _, tag in groups), *tags.values()], default=0)
    for tag, (name, lists) in enumerate(cell_sets.items(), first):
        for k, block in blocks:
            if k < len(lists) and lists[k] is not None:
                add(tags.get(name, tag), name, some(block, indices_of(name, lists[k], len(block.data))))
    if not any(dim == dimension for dim, _ in groups) and sum(block.dim == dimension for _, block in blocks) > 1:
        for tag, block in enumerate((block for _, block in blocks if block.dim == dimension), 1):
            add(tag, None, (block.type, block.dim, block.data))

    named = {name for (dim, _), (name, _) in groups.items() if dim < dimension}
    for tag, (name, members) in enumerate(mesh.point_sets.items(), first + len(cell_sets)):
        for facets in (
            facets_among(mesh, dimension, indices_of(name, members, len(mesh.points))) if name not in named else []
        ):
            add(tag, name, facets)
    return groups


def indices_of(name: str, members: ArrayLike, count: int) -> Indices:
    """A set lists its members, or is a mask."""
    given = np.asarray(members)
    indices = np.flatnonzero(given) if given.dtype == bool else given.astype(np.int64).ravel()
    if ((indices < 0) | (indices >= count)).any():
        raise InputError(f"the set {name!r} has members outside 0 to {count - 1}")
    return indices


def facets_among(mesh: Mesh, dimension: int, members: Indices) -> Iterator[Block]:
    """The boundary facets whose corners are all in a set of points; if there is none, the interior ones."""
    is_member = np.zeros(len(mesh.points), dtype=bool)
    is_member[members] = True
    found: dict[int, list[Indices]] = {}
    for block in (block for block in mesh.cells if block.dim == dimension):
        for facet in FACETS.get(block.type.rstrip("0123456789"), "").split():
            corners = np.asarray(block.data)[:, [int(corner) for corner in facet]]
            found.setdefault(len(facet), []).append(corners[is_member[corners].all(axis=1)])
    counted = []
    for facets in map(np.concatenate, found.values()):
        _, firsts, counts = np.unique(np.sort(facets, axis=1), axis=0, return_index=True, return_counts=True)
        counted.append((facets[firsts], counts == 1))
    has_boundary = any(is_outer.any() for _, is_outer in counted)
    for facets, is_outer in counted:
        yield ("line", "triangle", "quad")[facets.shape[1] - 2], dimension - 1, facets[is_outer == has_boundary]
