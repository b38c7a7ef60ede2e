"""A one-process stand-in for machines without PETSc: the same algebra from SciPy."""

import inspect
from typing import Any

import numpy as np
import scipy
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres

from ..arrays import Complexes, Floats, Integers
from ..errors import ConvergenceError
from ..hierarchy.sparsity import Sparsity
from .base import (
    MOST_KRYLOV_ITERATIONS,
    ROUGH_REDUCTION,
    EigenProblem,
    Engine,
    Equations,
    SparseOperator,
    largest,
    linear_reduction,
    restart_length,
    shortening,
)
from .resources import Gather

RELATIVE_TOLERANCE = "rtol" if "rtol" in inspect.signature(gmres).parameters else "tol"


class ScipyEngine(Engine):
    name = "scipy"
    index_type = np.int32

    def describe(self) -> dict[str, Any]:
        return {"engine": self.name, "scipy": scipy.__version__, "index_bits": 32, "ranks": 1}

    def gather(self, size: int, indices: Integers) -> Gather:
        return _Take(size, indices)

    def operator(self, sparsity: Sparsity) -> SparseOperator:
        return _CsrOperator(self, sparsity)

    def eigenpairs(self, problem: EigenProblem) -> list[tuple[complex, Complexes]]:
        if problem.size <= 2 * problem.basis:  # ARPACK needs room beside its basis
            columns = [problem.product(unit) for unit in np.eye(problem.size)]
            values, vectors = np.linalg.eig(np.array(columns).T)
        elif problem.target is not None:
            return [_refined_pair(problem, problem.target)]
        else:
            values, vectors = _rightmost_by_arpack(problem)
        order = np.argsort(-values.real if problem.target is None else abs(values - problem.target))
        return [(complex(values[i]), vectors[:, i].astype(complex)) for i in order]


def _rightmost_by_arpack(problem: EigenProblem) -> tuple[Complexes, Complexes]:
    # ARPACK's tolerance is relative; for eigenvalues moved to near 1 it is absolute.
    shape = (problem.size, problem.size)
    moved = LinearOperator(shape, lambda x: problem.product(x) + x, dtype=float)
    settings = {"v0": problem.start, "ncv": problem.basis, "tol": problem.tolerance}
    try:
        values, vectors = eigs(moved, problem.count, which="LR", **settings)
    except ArpackError:
        raise ConvergenceError("ARPACK did not converge; ask for fewer modes") from None
    # ARPACK may return only one of a complex pair.
    lonely = [i for i, value in enumerate(values) if value.conjugate() not in values]
    return np.append(values, values[lonely].conj()) - 1, np.hstack(
        [vectors, vectors[:, lonely].conj()]
    )


def _refined_pair(problem: EigenProblem, target: float) -> tuple[complex, Complexes]:
    """Restarted Arnoldi from a good start. ARPACK has no target short of inverting the matrix."""
    start, length = problem.start, problem.basis
    for _ in range(1000):
        basis, projected = np.zeros((length + 1, problem.size)), np.zeros((length + 1, length))
        basis[0] = start / np.linalg.norm(start)
        for j in range(length):
            new = problem.product(basis[j])
            for _ in range(2):
                overlaps = basis[: j + 1] @ new
                projected[: j + 1, j] += overlaps
                new -= overlaps @ basis[: j + 1]
            projected[j + 1, j] = np.linalg.norm(new)
            basis[j + 1] = new / (projected[j + 1, j] or 1.0)
        values, mixes = np.linalg.eig(projected[:length])
        best = np.argmin(abs(values - target))
        vector = mixes[:, best] @ basis[:length]
        if abs(projected[length, -1] * mixes[-1, best]) < problem.tolerance:
            return complex(values[best]), vector.astype(complex)
        start = vector.real
    raise ConvergenceError("the eigenvalue of the decay did not converge")


class _Take(Gather):
    def __init__(self, size: int, indices: Integers) -> None:
        self._size, self._indices = size, indices

    def fetch(self, vector: Floats) -> Floats:
        return vector[self._indices]

    def add_back(self, amounts: Floats) -> Floats:
        return np.bincount(self._indices.ravel(), amounts.ravel(), self._size).astype(float)


class _CsrOperator(SparseOperator):
    def __init__(self, engine: Engine, sparsity: Sparsity) -> None:
        super().__init__(engine, sparsity)
        self._matrix = csr_matrix((sparsity.size, sparsity.size))
        # Set directly, because the constructor may copy.
        self._matrix.data, self._matrix.indices = self.values[0], sparsity.own_columns
        self._matrix.indptr = sparsity.own_starts

    def sparse_product(self, x: Floats) -> Floats:
        return self._matrix @ x

    def solve(self, rhs: Floats, reduction: float) -> Floats:
        solution, converged = self._krylov(rhs, reduction, reduction >= ROUGH_REDUCTION)
        if not converged:
            raise ConvergenceError("a linear solve did not converge")
        return solution

    def newton(self, equations: Equations, x: Floats, tolerance: float, most_steps: int) -> None:
        residual = equations.residual(x)
        size = largest(self.team, residual)
        for _ in range(most_steps):
            if not tolerance < size < np.inf:
                break
            equations.linearise()
            self.work.newton_steps += 1
            step, _ = self._krylov(residual, linear_reduction(size, tolerance), is_rough=True)
            step *= shortening(self.team, step)
            norm = np.linalg.norm(residual)
            for _ in range(20):
                residual = equations.residual(x - step)
                if np.linalg.norm(residual) < norm:
                    break
                step /= 2
            else:
                break
            x -= step
            size = largest(self.team, residual)
            equations.stepped()
        if not size <= tolerance:
            raise ConvergenceError(f"Newton's method did not converge (residual {size:.1e})")

    def _krylov(self, rhs: Floats, reduction: float, is_rough: bool) -> tuple[Floats, bool]:
        def product(x: Floats) -> Floats:
            y = np.empty(len(x))
            self.swept_product(x, y)
            return y

        self.work.linear_solves += 1
        swept = rhs.copy()
        self.sweep_rhs(swept)
        scale = np.linalg.norm(swept)
        if not 0 < scale < np.inf:
            return np.zeros_like(rhs), scale == 0
        restart = restart_length(len(rhs), is_rough)
        solution, failure = gmres(
            LinearOperator(self._matrix.shape, product, dtype=float),
            swept / scale,
            atol=0.0,
            restart=restart,
            maxiter=MOST_KRYLOV_ITERATIONS // restart,
            **{RELATIVE_TOLERANCE: reduction},
        )
        self.sweep_solution(solution)
        return scale * solution, not failure
