"""Solves the benchmark's layer with NGSolve, on our tetrahedra, and prints its figures as JSON.

    peer.py MESH.npz hdg|h1 KAPPA WIDTH SWIRL

The time is that of assembly, solve and recovery. Reading the mesh, compiling the coefficients and the error norm are
left out.
"""

import json
import resource
import sys
import time
from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np
from ngsolve.krylovspace import GMResSolver

DEGREE = 2
TOLERANCE = 1e-6
Expression = Any


def read_mesh(path: str) -> Expression:
    stored = np.load(path)
    points, cells = stored["points"], stored["cells"]
    faces = np.concatenate([cells[:, corners] for corners in ([1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1])])
    _, first, counts = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)

    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(points)
    mesh.AddElements(dim=3, index=mesh.AddRegion("cube", dim=3), data=cells[:, [0, 1, 3, 2]].astype(np.int32), base=0)
    mesh.AddElements(
        dim=2, index=mesh.AddRegion("wall", dim=2), data=faces[first[counts == 1]].astype(np.int32), base=0
    )
    return ng.Mesh(mesh)


def compiled(expression: Expression, natively: bool = True) -> Expression:
    """Machine code pays only where there are functions to evaluate."""
    return expression.Compile(realcompile=natively, wait=True)


def hybrid_form(mesh: Expression, kappa: float, velocity: Expression, varies: bool) -> tuple[Expression, Expression]:
    """Upwind interior-penalty HDG, condensed to the facets."""
    space = ng.L2(mesh, order=DEGREE) * ng.FacetFESpace(mesh, order=DEGREE, dirichlet="wall")
    (u, trace), (v, test) = space.TnT()
    normal, penalty = ng.specialcf.normal(3), 4 * (DEGREE + 1) ** 2 / ng.specialcf.mesh_size
    across = velocity * normal
    upwind = across * trace + (ng.IfPos(across, across, 0) + kappa * penalty) * (u - trace)
    on_faces = (upwind - kappa * ng.grad(u) * normal) * (v - test) - kappa * ng.grad(v) * normal * (u - trace)
    form = ng.BilinearForm(space, condense=True)
    form += compiled((kappa * ng.grad(u) - velocity * u) * ng.grad(v), varies) * ng.dx
    form += compiled(on_faces, varies) * ng.dx(element_boundary=True)
    return form, v


def continuous_form(mesh: Expression, kappa: float, velocity: Expression) -> tuple[Expression, Expression]:
    space = ng.H1(mesh, order=DEGREE, dirichlet="wall")
    u, v = space.TnT()
    return ng.BilinearForm((kappa * ng.grad(u) * ng.grad(v) + velocity * ng.grad(u) * v).Compile() * ng.dx), v


def gauss_seidel(form: Expression, is_hybrid: bool) -> Expression:
    """By facet blocks for HDG, and by points for continuous elements."""
    free = form.space.FreeDofs(is_hybrid)
    if not is_hybrid:
        return form.mat.CreateSmoother(free, GS=True)
    return form.mat.CreateBlockSmoother(form.space.CreateSmoothingBlocks(blocktype="face", condense=True), GS=True)


def solve(mesh: Expression, is_hybrid: bool, kappa: float, width: float, swirl: float) -> dict[str, float]:
    exact = 1 / (1 + ng.exp(-2 * (ng.x + ng.y + ng.z - 0.5) / width))
    parts = [1 + swirl * ng.sin(3 * axis) if swirl else 1 for axis in (ng.y, ng.z, ng.x)]
    source = compiled(2 * exact * (1 - exact) / width * (sum(parts) + 6 * kappa * (2 * exact - 1) / width))
    velocity, exact = ng.CF(tuple(parts)), compiled(exact)
    form, test = hybrid_form(mesh, kappa, velocity, swirl != 0) if is_hybrid else continuous_form(mesh, kappa, velocity)
    load, solution = ng.LinearForm(source * test * ng.dx), ng.GridFunction(form.space)
    u, trace = solution.components if is_hybrid else (solution, solution)

    started = time.perf_counter()
    bddc = ng.Preconditioner(form, "bddc", coarsetype="h1amg") if is_hybrid and kappa > 0.1 else None
    form.Assemble()
    load.Assemble()
    trace.Set(exact, ng.BND)
    residual = load.vec.CreateVector()
    residual.data = load.vec - form.mat * solution.vec
    if is_hybrid:
        residual.data += form.harmonic_extension_trans * load.vec
    inverse = GMResSolver(form.mat, pre=bddc or gauss_seidel(form, is_hybrid), tol=TOLERANCE, maxiter=2000, restart=100)
    solution.vec.data += inverse * residual
    if is_hybrid:
        solution.vec.data += form.harmonic_extension * solution.vec
        solution.vec.data += form.inner_solve * load.vec
    seconds = time.perf_counter() - started

    gibibytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    error = ng.sqrt(ng.Integrate((u - exact) ** 2, mesh, order=2 * DEGREE + 2))
    return {"seconds": seconds, "gibibytes": gibibytes, "error": error, "iterations": inverse.iterations}


if __name__ == "__main__":
    ng.SetNumThreads(2)
    tetrahedra = read_mesh(sys.argv[1])
    with ng.TaskManager():
        print(json.dumps(solve(tetrahedra, sys.argv[2] == "hdg", *map(float, sys.argv[3:6]))))
