"""The engine: SNES, KSP and SLEPc's EPS on distributed matrices and vectors.

PETSc wraps the arrays that the caller owns, so nothing large is copied or held twice. Importing
this module starts MPI; go through `open_engine`.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Complexes, Floats, Integers
from ..errors import InputError
from ..hierarchy.sparsity import Sparsity
from ..runtime.launch import library_name
from ..runtime.team import Team
from .base import EigenProblem, Engine, Equations, SparseOperator
from .convergence import Goal
from .petsc_newton import NewtonSolver
from .petsc_support import hollow_vector, placed, translated_errors
from .resources import Gather
from .slepc import eigenpairs


class PetscEngine(Engine):
    name = "petsc"
    index_type = PETSc.IntType

    def __init__(self, team: Team) -> None:
        if PETSc.ScalarType is not np.float64:
            raise InputError(
                f"this PETSc computes in {np.dtype(PETSc.ScalarType).name}, not real float64; "
                "point PETSC_DIR and SLEPC_DIR at a real-scalar build, or use --engine scipy"
            )
        super().__init__(team)

    def describe(self) -> dict[str, Any]:
        return {
            "engine": self.name,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "scalar": np.dtype(PETSc.ScalarType).name,
            "index_bits": np.iinfo(self.index_type).bits,
            "mpi": library_name(MPI.Get_library_version()),
            "ranks": self.team.size,
        }

    def solver_options(self) -> list[str]:
        prefixes = ("snes_", "ksp_", "pc_", "sub_", "eps_", "st_")
        return sorted(f"-{name}" for name in PETSc.Options().getAll() if name.startswith(prefixes))

    def gather(self, size: int, indices: Integers) -> Gather:
        if size > np.iinfo(self.index_type).max:
            raise InputError(
                f"{size:,} unknowns are too many for this PETSc's 32-bit indices; "
                "use one built with --with-64-bit-indices"
            )
        return _Scatter(self.team, size, indices)

    def operator(self, sparsity: Sparsity) -> SparseOperator:
        return _AijOperator(self, sparsity)

    def eigenpairs(self, problem: EigenProblem) -> list[tuple[complex, Complexes]]:
        with translated_errors():
            return eigenpairs(self.team, problem)


def petsc_matrix(team: Team, rows: Any) -> Any:
    """A new PETSc matrix from each rank's rows, given as a SciPy CSR matrix."""
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=team.comm)


class _Scatter(Gather):
    def __init__(self, team: Team, size: int, indices: Integers) -> None:
        self._rows, self._shape = len(team.share(size)), indices.shape
        self._shared = hollow_vector(self._rows, size, team.comm)
        self._wanted = hollow_vector(indices.size, indices.size, PETSc.COMM_SELF)
        index_set = PETSc.IS().createGeneral(
            indices.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF
        )
        self._scatter = PETSc.Scatter().create(self._shared, index_set, self._wanted, None)
        index_set.destroy()

    def fetch(self, vector: Floats) -> Floats:
        wanted = np.empty(self._shape)
        with placed(self._shared, vector), placed(self._wanted, wanted.reshape(-1)):
            self._scatter.scatter(self._shared, self._wanted, False, False)
        return wanted

    def add_back(self, amounts: Floats) -> Floats:
        vector = np.zeros(self._rows)
        with placed(self._shared, vector), placed(self._wanted, amounts.reshape(-1)):
            self._scatter.scatter(self._wanted, self._shared, True, True)
        return vector

    def destroy(self) -> None:
        for item in (self._scatter, self._wanted, self._shared):
            item.destroy()


class _AijOperator(SparseOperator):
    def __init__(self, engine: Engine, sparsity: Sparsity) -> None:
        super().__init__(engine, sparsity)
        # PETSc wants global columns in the ghost block, and may renumber them in place.
        ghost_columns = sparsity.ghosts.astype(PETSc.IntType)[sparsity.ghost_columns]
        own = (sparsity.own_starts, sparsity.own_columns, self.values[0])
        ghost = (sparsity.ghost_starts, ghost_columns, self.values[1])
        layout = (sparsity.rows, sparsity.size)
        self.matrix = PETSc.Mat().createAIJWithArrays(
            (layout, layout), (own, ghost) if self.team.size > 1 else own, comm=self.team.comm
        )
        self._x, self._y = (hollow_vector(*layout, self.team.comm) for _ in range(2))
        self._solver: NewtonSolver | None = None

    def assemble(self) -> None:
        super().assemble()
        self.matrix.assemble()

    def sparse_product(self, x: Floats) -> Floats:
        y = np.empty_like(x)
        with placed(self._x, x), placed(self._y, y):
            self.matrix.mult(self._x, self._y)
        return y

    def solve(self, rhs: Floats, reduction: float) -> Floats:
        with translated_errors():
            return self._workspace().solve(rhs, reduction)

    def newton(self, equations: Equations, x: Floats, goal: Goal) -> None:
        with translated_errors():
            self._workspace(goal.searches).newton(equations, x, goal)

    def release_workspace(self) -> None:
        super().release_workspace()
        if self._solver is not None:
            self._solver.destroy()
            self._solver = None

    def destroy(self) -> None:
        super().destroy()
        for item in (self._x, self._y, self.matrix):
            item.destroy()

    def _workspace(self, searches: bool | None = None) -> NewtonSolver:
        if self._solver is not None and searches not in (None, self._solver.searches):
            self._solver.destroy()
            self._solver = None
        if self._solver is None:
            self._solver = NewtonSolver(self, self.matrix, searches is not False)
        return self._solver
