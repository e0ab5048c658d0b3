"""Solves the benchmark's layer with FEniCSx's continuous elements, under MPI, and prints its figures as JSON.

    fenicsx.py MESH.npz DEGREE KAPPA WIDTH SPEED SWIRL STEPS

A flow gets SUPG, GMRES and ILU(0); conduction gets conjugate gradients and BoomerAMG. STEPS backward Euler steps of
0.01 start from zero. The time is that of assembly and solve, without the mesh, compiling and the error norm.
"""

import json
import resource
import sys
import time
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

STEP = 0.01
COMMON = {"ksp_rtol": 1e-6, "ksp_max_it": 5000}
FOR_FLOW = {"ksp_type": "gmres", "ksp_gmres_restart": 50, "pc_type": "bjacobi"}
MULTIGRID = {"strong_threshold": 0.5, "coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "agg_nl": 1}
FOR_CONDUCTION = {"ksp_type": "cg", "pc_type": "hypre"} | {f"pc_hypre_boomeramg_{k}": v for k, v in MULTIGRID.items()}
WORLD = MPI.COMM_WORLD
Object = Any


def compiled(form: Object) -> Object:
    return fem.form(form, jit_options={"cffi_extra_compile_args": ["-O3", "-march=native"]})


def read_mesh(path: str) -> Object:
    stored, keep = np.load(path), slice(None if WORLD.rank == 0 else 0)
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    grid = mesh.create_mesh(WORLD, stored["cells"][keep].astype(np.int64), geometry, stored["points"][keep])
    grid.topology.create_connectivity(2, 3)
    return grid


def krylov_solver(matrix: Object, settings: dict[str, Any]) -> Object:
    options, solver = PETSc.Options(), PETSc.KSP().create(WORLD)
    for key, value in (COMMON | settings).items():
        options[key] = value
    solver.setFromOptions()
    solver.setOperators(matrix)
    return solver


def solve(path: str, degree: int, kappa: float, width: float, speed: float, swirl: float, steps: int) -> dict[str, Any]:
    grid = read_mesh(path)
    space, x = fem.functionspace(grid, ("Lagrange", degree)), ufl.SpatialCoordinate(grid)
    u, w, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(degree=2 * degree + 1)
    layer = (1 + ufl.tanh((x[0] + x[1] + x[2] - 0.5) / width)) / 2
    velocity = ufl.as_vector([speed + swirl * ufl.sin(3 * x[axis]) for axis in (1, 2, 0)])
    source = -kappa * ufl.div(ufl.grad(layer))
    bilinear, test = kappa * ufl.inner(ufl.grad(u), ufl.grad(w)) * ufl.dx, w
    if speed:
        size = (6 * ufl.CellVolume(grid)) ** (1 / 3) / degree
        tau = ((2 / size) ** 2 * ufl.inner(velocity, velocity) + (12 * kappa / size**2) ** 2) ** -0.5
        upwind, along = tau * ufl.inner(velocity, ufl.grad(w)), ufl.inner(velocity, ufl.grad(u))
        source, test = source + ufl.inner(velocity, ufl.grad(layer)), w + upwind
        bilinear += (along * test - kappa * ufl.div(ufl.grad(u)) * upwind) * dx
    storage = u * test / STEP * dx
    left, right = compiled(bilinear + storage if steps else bilinear), compiled(source * test * dx)
    stored = compiled(storage) if steps else None
    on_wall, answer = fem.Function(space), fem.Function(space)
    on_wall.interpolate(lambda at: (1 + np.tanh((at.sum(axis=0) - 0.5) / width)) / 2)
    walls = [
        fem.dirichletbc(on_wall, fem.locate_dofs_topological(space, 2, mesh.exterior_facet_indices(grid.topology)))
    ]

    WORLD.Barrier()
    before, started = resource.getrusage(resource.RUSAGE_SELF), time.perf_counter()
    matrix, load = petsc.assemble_matrix(left, bcs=walls), petsc.assemble_vector(right)
    matrix.assemble()
    petsc.apply_lifting(load, [left], [walls])
    load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    solver, rhs, values = krylov_solver(matrix, FOR_FLOW if speed else FOR_CONDUCTION), load.copy(), answer.x.petsc_vec
    if steps:
        mass = petsc.assemble_matrix(stored)
        mass.assemble()
        solver.setInitialGuessNonzero(True)
    for _ in range(max(steps, 1)):
        if steps:
            mass.multAdd(values, load, rhs)
        petsc.set_bc(rhs, walls)
        solver.solve(rhs, values)
    answer.x.scatter_forward()
    WORLD.Barrier()
    seconds, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF)

    if not solver.is_converged:
        raise SystemExit("FEniCSx did not converge")
    kibibytes, in_kernel = WORLD.allreduce(after.ru_maxrss), WORLD.allreduce(after.ru_stime - before.ru_stime)
    square = fem.assemble_scalar(fem.form((answer - layer) ** 2 * ufl.dx(degree=2 * degree + 2)))
    return {
        "seconds": seconds,
        "in_kernel": in_kernel,
        "gibibytes": kibibytes / 2**20,
        "error": WORLD.allreduce(square) ** 0.5,
    }


if __name__ == "__main__":
    kappa, width, speed, swirl = map(float, sys.argv[3:7])
    figures = solve(sys.argv[1], int(sys.argv[2]), kappa, width, speed, swirl, int(sys.argv[7]))
    if WORLD.rank == 0:
        print(json.dumps(figures))
