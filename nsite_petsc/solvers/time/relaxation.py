"""gamma as an eigenvalue: of the Jacobian's block for the rows that vanish in a decay.

As rho -> 0, F on those rows is homogeneous of degree one in their probabilities u. So by Euler's
theorem F = J u, and a steady decay has J u = -gamma u.

Some of those are *inert*: nothing can move in them, and they fade only because they border on
activity. Left free, they add many slow modes that hardly touch rho, and one of those may come close
enough to mix with gamma. So they follow rho, as they do in the decay itself.

Davidson's method, preconditioned by rough solves, starts from the last state of the decay. The
eigenvalue must have a small residual, and agree with the rate at which rho was seen to fall.
"""

from collections.abc import Callable

import numpy as np

from ... import sizes
from ...arrays import Flags, Floats
from ...engine import EigenProblem, LowRank
from ...errors import ConvergenceError
from ...hierarchy.level import Level
from .decay import AbsorbingState
from .settings import DECAY


def inert_windows(level: Level, state: AbsorbingState) -> Flags:
    """The vanishing rows in which nothing can move, and which do not count towards rho."""
    counts = level.order_parameter.log_gradient(state.point.p) != 0
    return state.vanishing & ~level.basis.can_move() & ~counts


class VanishingBlock:
    """That block, for relative changes of P. It uses the level's operator, until others do.

    If only a rough `inverse` is wanted, that may be in single precision. `product` never is.
    """

    def __init__(
        self, level: Level, state: AbsorbingState, inert: Flags, is_rough: bool = False
    ) -> None:
        self._level, self._point = level, state.point
        point, operator = state.point, level.operator
        loss = level.fluxes(point.p, point.control)[1]
        self.is_free = state.vanishing & ~inert & (loss > 0)
        scale = np.divide(1, loss, out=np.zeros_like(loss), where=self.is_free)
        self._scales = (scale, scale)
        self._leaving = np.where(
            self.is_free, loss / point.p, level.comm.max((loss / point.p).max(initial=0.0))
        )
        operator.release_workspace()
        operator.allow_single(is_rough and level.size > sizes.LARGE)
        level.dynamics.fill_jacobian(point.p, point.control, self._scales)
        if level.comm.any(inert):
            column = self._sparse_product(inert.astype(float))
            row = level.order_parameter.log_gradient(point.p) / point.rho
            operator.low_rank = LowRank(column[np.newaxis], row[np.newaxis])
        operator.values.diagonal[~self.is_free] = -1.0
        operator.assemble()

    def product(self, x: Floats) -> Floats:
        """The block times x. Other rows get an eigenvalue at the fast end."""
        free = np.where(self.is_free, x, 0.0)
        free = self._level.operator.plus_low_rank(self._sparse_product(free), free)
        return np.where(self.is_free, free, -x) * self._leaving

    def inverse(self, x: Floats, solve: Callable[[Floats, float], Floats], rtol: float) -> Floats:
        """The inverse of `product`, by one of the operator's ways to `solve`."""
        self._level.context.heartbeat()
        rhs = np.where(self.is_free, x / self._leaving, 0.0)
        return np.where(self.is_free, solve(rhs, rtol), -x / self._leaving)

    def _sparse_product(self, x: Floats) -> Floats:
        level, point = self._level, self._point
        if level.operator.is_single:
            return level.dynamics.jacobian_product(point.p, point.control, self._scales, x)
        return level.operator.sparse_product(x)


def relaxation_rate(level: Level, state: AbsorbingState) -> tuple[float, float]:
    """gamma, and the residual of its unit vector relative to it."""
    block = VanishingBlock(level, state, inert_windows(level, state), is_rough=True)
    observed, root = -state.point.slope, np.sqrt(level.multiplicity * state.point.p)

    def product(y: Floats) -> Floats:
        return root * block.product(y / root) / observed

    def inverse(y: Floats) -> Floats:
        rough = block.inverse(y / root, level.operator.precondition, DECAY.eigen_rtol)
        return root * rough * observed

    problem = EigenProblem(
        product,
        level.size,
        root * block.is_free / level.operator.norm(root * block.is_free),
        1,
        DECAY.eigen_tolerance if level.size > sizes.SMALL else DECAY.fine_eigen_tolerance,
        target=-1.0,
        least_basis=DECAY.eigen_basis,
        most_restarts=DECAY.eigen_restarts,
        rough_inverse=inverse,
    )
    value, vector = level.context.engine.eigenpairs(problem)[0]
    y = np.array(vector.real)
    missing = product(y) - value.real * y
    residual = float(np.sqrt(level.dot(missing, missing) / level.dot(y, y)))
    if not abs(value + 1) < DECAY.rate_error:
        raise ConvergenceError(f"the rate of decay, {observed:.6g}, is not among the eigenvalues")
    if not residual < DECAY.rate_error:
        raise ConvergenceError(f"the eigenvalue of the decay has the residual {residual:.1e}")
    return float(-level.dynamics.rates(np.array([observed * value]))[0].real), residual
