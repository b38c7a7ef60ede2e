"""The interface between the solvers and the algebra. A vector is a rank's own part, in NumPy."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from .. import sizes
from ..arrays import Complexes, Flags, Floats, Integers
from ..errors import ConvergenceError
from ..runtime.communicator import Communicator
from . import sweeps
from .convergence import Criteria
from .halo import Halo
from .ode import Advance, RightHandSide, TimeInterval
from .resources import Factors, Gather, Resource
from .sparsity import Sparsity, Values

LONGEST_STEP = 3.0  # the most that a Newton step may change any unknown
MOST_KRYLOV_ITERATIONS = 600
# The lengths of GMRES's basis, as `restart_length` chooses them.
ROUGH_RESTART, SHORT_RESTART, USUAL_RESTART, LONG_RESTART, FULL_RESTART = 15, 22, 30, 45, 150
TRUE_RESIDUAL_MARGIN, MOST_REFINEMENTS = 10.0, 40
ROUNDING = 1e-14  # of a product, relative to its vector: the rows are scaled to 1
ROUGH_RTOL = 1e-3  # a linear solve is rough from this tolerance on, and for any Newton step


@dataclass(frozen=True)
class LowRank:
    """The dense part of a Jacobian: the sum over i of outer(left[i], right[i])."""

    left: Floats
    right: Floats


class Equations(Protocol):
    """A nonlinear system whose Jacobian is a `SparseOperator`."""

    def residual(self, x: Floats) -> Floats:
        """F(x), which Newton's method brings to zero."""

    def linearise(self) -> None:
        """Fill the operator at the point of the last residual."""

    def stepped(self) -> None:
        """Called on all ranks after each Newton step; may raise to end the solve."""


@dataclass(frozen=True)
class EigenProblem:
    """The `count` eigenvalues of largest real part, or of largest modulus.

    Or the one nearest a `target` close to zero, by Davidson's method with a `rough_inverse`.
    """

    product: Callable[[Floats], Floats]
    size: int
    start: Floats
    count: int
    tolerance: float  # absolute, on the residual
    target: float | None = None
    least_basis: int = 20  # products between two tests of convergence
    by_modulus: bool = False  # the largest in modulus instead
    most_restarts: int = 5000
    rough_inverse: Callable[[Floats], Floats] | None = None

    @property
    def basis(self) -> int:
        """The number of Krylov vectors."""
        return min(self.size, self.least_basis + 2 * max(0, self.count - 4))


@dataclass
class Work:
    """Running totals, for progress reports and benchmarks."""

    newton_steps: int = 0
    linear_solves: int = 0
    krylov_products: int = 0
    eigen_products: int = 0


class SparseOperator(Resource):
    """A sparse matrix, whose values the caller writes in place, plus a low-rank term.

    The caller may add a product of sparse factors as `factored`. The sweeps leave that out.
    """

    factored: Callable[[Floats], Floats] | None = None
    has_long_restart = False  # set by a caller who knows that there is memory for it

    def __init__(self, engine: "Engine", sparsity: Sparsity) -> None:
        self.comm, self.work, self.sparsity = engine.comm, engine.work, sparsity
        self._values: Values | None = None
        self.has_options = bool(engine.solver_options())
        self.is_single = False
        self.low_rank = self._no_low_rank = LowRank(*np.empty((2, 0, sparsity.rows)))
        self.ghosts = Halo(engine.comm, sparsity, engine.gather)
        self._patterns = (sparsity.lower, sparsity.upper, sparsity.ghost)
        self._scratch = np.empty(sparsity.rows)
        self.is_direct = self.comm.size == 1 and sparsity.size <= sizes.DENSE

    @property
    def values(self) -> Values:
        """The entries, for the caller to fill before `assemble`."""
        if self._values is None:
            self._values = self.sparsity.new_values(np.float32 if self.is_single else np.float64)
        return self._values

    def allow_single(self, allowed: bool) -> None:
        """Single precision halves the values' memory and traffic. They must be filled again."""
        if self.is_single != (is_single := allowed and self.sparsity.size > sizes.MEDIUM):
            self._values, self.is_single = None, is_single

    def assemble(self) -> None:
        """Take note that `values` have changed."""
        vars(self).pop("_factors", None)

    def sparse_product(self, x: Floats) -> Floats:
        """All but the low-rank term, times x."""
        y = sweeps.multiply(self._patterns, self.values, x, self.ghosts.fetch(x))
        return y if self.factored is None else y + self.factored(x)

    def solve(self, rhs: Floats, rtol: float) -> Floats:
        """Solve until the true residual has fallen by about `rtol`, or raise ConvergenceError.

        A Krylov method's own estimate is preconditioned, and at the mercy of the user's options.
        """
        solution = self._solve(rhs, rtol)
        if self.is_direct and not self.has_options:
            return solution
        size = before = self.norm(rhs)
        for _ in range(MOST_REFINEMENTS):
            missing = self.product(solution)
            np.subtract(rhs, missing, out=missing)
            left = self.norm(missing)
            if left <= TRUE_RESIDUAL_MARGIN * rtol * size + ROUNDING * self.norm(solution):
                return solution
            if not left < before:
                break
            solution += self._solve(missing, rtol * size / left)
            before = left
        raise ConvergenceError("a linear solve left too large a residual")

    def precondition(self, rhs: Floats, rtol: float) -> Floats:
        """Aim at `rtol`, for a method that checks its own result. To fall short is no error.

        The operator may be nearly singular, so GMRES gets a long basis at any size.
        """
        return self._solve(rhs, rtol, only_aims=True)

    def restart(self, is_rough: bool, only_aims: bool = False) -> int:
        """Of GMRES. Each restart loses the slow modes, and finding them takes about n products."""
        length = restart_length(self.sparsity.size, is_rough, only_aims)
        return max(length, LONG_RESTART) if self.has_long_restart else length

    def norm(self, x: Floats) -> float:
        """The Euclidean norm of a distributed vector."""
        return float(np.sqrt(self.comm.total(sweeps.dots(x[np.newaxis], x)[0])))

    @abstractmethod
    def _solve(self, rhs: Floats, rtol: float, only_aims: bool = False) -> Floats:
        """One run of the linear solver."""

    @abstractmethod
    def newton(self, equations: Equations, x: Floats, criteria: Criteria) -> None:
        """Improve x in place until it meets the `criteria`, or raise ConvergenceError."""

    def release_workspace(self) -> None:
        """Free the solvers' vectors, and the low-rank term, until they are needed again."""
        self.low_rank = self._no_low_rank

    def destroy(self) -> None:
        self.release_workspace()
        self._values = self.factored = None
        self.ghosts.destroy()

    def product(self, x: Floats) -> Floats:
        """The whole operator times x."""
        return self.plus_low_rank(self.sparse_product(x), x)

    def plus_low_rank(self, y: Floats, x: Floats) -> Floats:
        """Add the low-rank term times x to y."""
        for column, amount in zip(self.low_rank.left, self._amounts(x), strict=True):
            y += amount * column
        return y

    def dense_sparse_part(self) -> Floats:
        """For an operator that `is_direct`."""
        entries = np.zeros(self.sparsity.size**2)
        entries[self._dense_positions] = np.concatenate(self.values)
        matrix = entries.reshape(self.sparsity.size, -1)
        return matrix if self.factored is None else matrix + self.factored(np.eye(len(matrix)))

    def direct_solve(self, rhs: Floats) -> Floats:
        """NaN if the operator is singular."""
        factors, pivots, is_singular = self._factors
        return (
            np.full_like(rhs, np.nan) if is_singular else dgetrs(factors, pivots, rhs, trans=1)[0]
        )

    def determinant_sign(self) -> int:
        """0 if it is not known, as for any large operator."""
        if not self.is_direct:
            return 0
        factors, pivots, _ = self._factors
        swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
        return int((-1) ** swaps * np.sign(factors.diagonal()).prod())

    @cached_property
    def _factors(self) -> tuple[Floats, Integers, int]:
        """Of the transpose, which is how LAPACK sees the rows."""
        matrix = self.dense_sparse_part()
        with np.errstate(all="ignore"):
            matrix += self.low_rank.left.T @ self.low_rank.right
        return dgetrf(matrix.T, overwrite_a=True)

    @cached_property
    def _dense_positions(self) -> Integers:
        rows, columns = self.sparsity.coordinates()
        return rows * self.sparsity.size + columns

    def swept_product(self, x: Floats, y: Floats) -> None:
        """y = the operator, preconditioned on both sides, times x."""
        self.work.krylov_products += 1
        t = self._scratch
        ghosts = self._sweep_backward(x, t, y)
        if self.factored is not None:
            y += self.factored(t)
        self._sweep_forward((self.low_rank.left, self._amounts(t)), ghosts, t, y)

    def sweep_rhs(self, rhs: Floats) -> None:
        """Change a right-hand side, in place, into that of the system of `swept_product`."""
        self._scratch[:] = 0.0
        nothing = self._no_low_rank.left, np.empty(0)
        self._sweep_forward(nothing, np.zeros(self.ghosts.size), self._scratch, rhs)

    def sweep_solution(self, solution: Floats) -> None:
        """Change a solution of that system, in place, into one of the operator's own."""
        self._sweep_backward(solution, solution, self._scratch)

    def _sweep_backward(self, x: Floats, t: Floats, rest: Floats) -> Floats:
        """Returns the ghost values of t."""
        ghosts, matrix = np.empty(self.ghosts.size), (self._patterns, self.values)
        for stage in reversed(self.ghosts.stages):
            sweeps.backward(*matrix, stage.rows, stage.later, ghosts, x, t, rest)
            stage.share(t, ghosts)
        return ghosts

    def _sweep_forward(
        self, low_rank: tuple[Floats, Floats], ghosts: Floats, t: Floats, y: Floats
    ) -> None:
        matrix = self._patterns, self.values
        for stage in self.ghosts.stages:
            sweeps.forward(*matrix, stage.rows, stage.others, ghosts, low_rank, t, y)
            if stage is not self.ghosts.stages[-1]:
                stage.share(t, ghosts)

    def _amounts(self, x: Floats) -> Floats:
        return self.comm.sum(sweeps.dots(self.low_rank.right, x))


class Engine(Resource):
    """The algebra, on ranks that divide every vector among them by `Communicator.share`."""

    name: str
    index_type: Any

    def __init__(self, comm: Communicator) -> None:
        self.comm, self.work = comm, Work()

    def on(self, comm: Communicator) -> "Engine":
        """The same engine on other ranks."""
        return type(self)(comm)

    def options(self) -> dict[str, str]:
        """All that the user has set for the engine, with their values."""
        return {}

    @property
    def has_aij(self) -> bool:
        """Whether the user has chosen a preconditioner, which needs a copy of each matrix."""
        return "-pc_type" in map(str.lower, self.options())

    def unused_options(self) -> list[str]:
        """Collective: those that nothing has read so far."""
        return []

    def solver_options(self) -> list[str]:
        """The names of the user's options that bear on the solvers."""
        return []

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The build that runs, for the record."""

    @abstractmethod
    def gather(self, size: int, indices: Integers, only: Flags | None = None) -> Gather:
        """Collective: a way to fetch these entries from any vector of `size` rows.

        With `only`, those that it flags are moved, and the places of the others are left alone.
        """

    @abstractmethod
    def operator(self, sparsity: Sparsity) -> SparseOperator:
        """Collective: an operator with this sparsity pattern."""

    @abstractmethod
    def advance(self, system: RightHandSide, x: Floats, interval: TimeInterval) -> Advance:
        """Move x in place through an interval of time, or raise ConvergenceError."""

    @abstractmethod
    def factorised(self, rows: Any) -> Factors:
        """The LU factors of a square matrix, from each rank's rows as a SciPy CSR matrix."""

    @abstractmethod
    def eigenpairs(self, problem: EigenProblem) -> list[tuple[complex, Complexes]]:
        """At least as many as were asked for, best first, or ConvergenceError."""


def restart_length(size: int, is_rough: bool, only_aims: bool = False) -> int:
    """Where memory counts, few vectors do for a rough solve; a fine one could stall."""
    if size <= sizes.MEDIUM:  # a restart would lose the slow modes, if the rates are very unequal
        return FULL_RESTART
    if size <= sizes.LARGE or only_aims:
        return USUAL_RESTART
    return ROUGH_RESTART if is_rough else SHORT_RESTART


def shortening(length: float) -> float:
    """The factor that brings a Newton step within LONGEST_STEP."""
    return LONGEST_STEP / max(LONGEST_STEP, length)


def largest(comm: Communicator, vector: Floats) -> float:
    """The maximum norm of a distributed vector."""
    return comm.max(np.abs(vector).max(initial=0.0))
