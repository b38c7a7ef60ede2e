"""F(P) = 0 in the form that Newton's method solves.

The unknown is x, with P = exp(x) / Z, and the residual is

    ln(gain / loss) - c1 - (density of the window - zeta) * c2 * weight.

The logarithm gives every row the same scale, whatever P and rho are. The conservation laws make
the first term singular, and c1 and c2 are the conditions that take their place. No row is given
up for them: summing the rows as the conservation laws do shows that they vanish at a root.

Adding a constant to x leaves P alone. That spare direction, the *gauge*, carries the one scalar
unknown that some problems have: the control when rho is prescribed, or the inverse time step.

    problem                            c1          c2         gauge
    stationary at a given control      gauge       zeta       0
    stationary at a given rho:
        the density is the control     gauge       ln rho     0
        a rate is the control          ln rho      zeta       control
    time step of a given length        gauge       zeta       0
    time step to a given rho           ln rho      zeta       1 / step
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...engine import LowRank, largest
from ...errors import ConvergenceError
from .level import Level
from .point import Point


@dataclass(frozen=True)
class TimeStep:
    """An implicit step: F(P) = rate * (P - past)."""

    past: Floats
    rate: float
    stationary_support: bool = False  # keep impossible windows at zero, as if already drained


class Balance:
    """The equations near a guess. With `rho` given, `control` or `step.rate` is only a guess."""

    def __init__(
        self,
        level: Level,
        guess: Floats,
        control: float,
        *,
        rho: float | None = None,
        step: TimeStep | None = None,
    ) -> None:
        self._level, self._context, self._step = level, level.context, step
        self._target_rho = rho
        self._finds_rate = rho is not None and step is not None
        self._finds_control = rho is not None and step is None
        self._finds_zeta = self._finds_control and self._context.density_is_control
        self._gauge_is_free = rho is not None and not self._finds_zeta
        self._zeta = self._context.zeta(control)
        self._start_control = self.control = control
        self._start_rate = self.rate = step.rate if step else 0.0
        pins = step is None or step.stationary_support
        self._pinned = np.flatnonzero(~level.possible) if pins else np.empty(0, dtype=int)

        self._x = guess.copy()
        self._x[self._pinned] = 0.0
        with np.errstate(all="ignore"):
            self._smooth()
            self._gauge_weights = self._probabilities(self._x) * level.multiplicity
        self._gauge_origin = level.dot(self._gauge_weights, self._x)
        # The scale puts the eigenvalue that the gauge adds among the others, in size and in sign.
        self._gauge_scale = 1.0
        if self._finds_rate:
            self._gauge_scale = 2 * largest(level.team, self._loss / self._p) / level.n
        elif self._gauge_is_free:
            self._gauge_scale = self._control_scale()

    def solve(self, tolerance: float, most_steps: int = 25) -> Point:
        level = self._level
        with np.errstate(all="ignore"):  # a trial step may overflow; the line search rejects it
            level.operator.newton(self, self._x, tolerance, most_steps)
        imbalance = largest(level.team, self._imbalance())
        # In a time step, c2 also makes up for what `past` lacks of a true distribution.
        if self._step is None and not imbalance <= 100 * tolerance:
            raise ConvergenceError("Newton's method converged to a false root")
        return Point(self._p, level.rho(self._p), self.control, imbalance)

    def with_tangent(self, point: Point, reduction: float) -> Point:
        """`point`, the solution just found, with the direction of its branch."""
        level = self._level
        self.linearise()
        left = level.operator.low_rank.left
        if self._gauge_is_free:
            rhs = -left[0]
        elif self._context.density_is_control:
            rhs = -left[1]
        else:
            rhs = -self._control_derivative()
        direction = level.operator.solve(rhs, reduction)
        gauge = level.dot(self._gauge_weights, direction)
        direction -= level.total(self._p * direction)
        direction[self._pinned] = 0.0
        if self._context.density_is_control:
            control_change = level.zeta(self._p * direction)
        else:
            control_change = self._gauge_scale * gauge if self._gauge_is_free else 1.0
        rho_change = level.dot(level.order_parameter.log_gradient(self._p), direction) / point.rho
        rho_change = rho_change or 1e-300
        return replace(point, tangent=direction / rho_change, slope=control_change / rho_change)

    def response(self, source: Floats, reduction: float) -> Floats:
        """The change of ln P at which the linearised dP/dt makes up for a gain of P * source."""
        return self._level.operator.solve(-source * self._p / self._loss, reduction)

    def residual(self, x: Floats) -> Floats:
        level = self._level
        self._p = p = self._probabilities(x)
        first = gauge = level.dot(self._gauge_weights, x) - self._gauge_origin
        if self._target_rho is not None:
            self._rho = level.rho(p)
            rho_error = np.log(self._rho / self._target_rho)
        if self._gauge_is_free:
            first = rho_error
            if self._finds_rate:
                self.rate = self._start_rate + self._gauge_scale * gauge
            else:
                self.control = self._start_control + self._gauge_scale * gauge

        self._measure_fluxes()
        residual = self._imbalance()
        residual -= first
        if self._zeta is not None:
            self._measure_density()
            if self._finds_zeta:
                self.control, second = self._filled, rho_error
            else:
                # The logit keeps its relative accuracy on a nearly empty or nearly full lattice.
                room = self._context.full_density - self._zeta
                second = np.log(self._filled / self._zeta) - np.log(self._vacant / room)
            residual -= second * self._tilt()
        residual[self._pinned] = 0.0
        return residual

    def linearise(self) -> None:
        self._fill_sparse_part()
        self._fill_low_rank_part()
        self._level.operator.assemble()

    def stepped(self) -> None:
        self._context.heartbeat()

    def _fill_sparse_part(self) -> None:
        level = self._level
        gain_scale, loss_scale = 1 / self._gain, 1 / self._loss
        gain_scale[self._pinned] = loss_scale[self._pinned] = 0.0
        level.fill_jacobian(self._p, self.control, gain_scale, loss_scale)
        values, diagonal = level.operator.values[0], level.stencil.sparsity.diagonal
        values[diagonal[self._pinned]] = -1.0
        if self._step is not None:
            values[diagonal] -= self.rate * self._p * loss_scale

    def _fill_low_rank_part(self) -> None:
        level, p = self._level, self._p
        rank = 1 + (self._zeta is not None) + self._gauge_is_free + (self._step is not None)
        if len(level.operator.low_rank.left) != rank:
            level.operator.low_rank = LowRank(*np.empty((2, rank, len(p))))
        left, right = level.operator.low_rank.left, level.operator.low_rank.right
        terms = iter(zip(left, right, strict=True))

        def add(column: Floats | float, row: Floats) -> None:
            new_column, new_row = next(terms)
            new_column[:], new_row[:] = column, row

        share = level.multiplicity * p
        if self._target_rho is not None:
            rho_gradient = level.order_parameter.log_gradient(p) / self._rho
            rho_gradient -= level.team.sum(rho_gradient.sum()) * share
        add(-1.0, rho_gradient if self._gauge_is_free else self._gauge_weights)
        if self._finds_zeta:
            add(-self._tilt(), rho_gradient)
        elif self._zeta is not None:
            logit_slope = 1 / self._filled + 1 / self._vacant
            add(-self._tilt(), share * self._excess_density() * logit_slope)
        if self._step is not None:
            from_past = self._step.past / self._gain
            add(self.rate * from_past, share)  # `past` does not scale with Z as the rest does
            if self._finds_rate:
                add(self._gauge_scale * (from_past - p / self._loss), self._gauge_weights)
        elif self._gauge_is_free:
            add(self._gauge_scale * self._control_derivative(), self._gauge_weights)
        left[:, self._pinned] = 0.0

    def _probabilities(self, x: Floats) -> Floats:
        p = np.exp(x)
        p[self._pinned] = 0.0
        p /= self._level.total(p)
        return p

    def _measure_fluxes(self) -> None:
        self._gain, self._loss = self._level.fluxes(self._p, self.control)
        if self._step is not None:
            rate = self.rate if self.rate > 0 else np.nan
            self._gain += rate * self._step.past
            self._loss += rate * self._p
        self._gain[self._pinned] = self._loss[self._pinned] = 1.0

    def _smooth(self) -> None:
        """Put the rare windows right, where a guess is worst, at a fraction of a Newton step.

        They are quick to follow the common ones, so P <- P gain / loss converges fast on them.
        In the long run that iteration is unstable, so it ends as soon as it stops gaining.
        """
        worst = np.inf
        for _ in range(10):
            self._p = self._probabilities(self._x)
            self._measure_fluxes()
            imbalance = self._imbalance()
            previous, worst = worst, largest(self._level.team, imbalance)
            if not 0.05 < worst < previous:
                break
            self._x += 0.9 * imbalance

    def _imbalance(self) -> Floats:
        return np.log(self._gain / self._loss)

    def _measure_density(self) -> None:
        level = self._level
        self._filled = level.zeta(self._p)
        self._vacant = self._context.full_density - self._filled
        if self._vacant < 0.01:
            self._vacant = level.total(self._p * (self._context.full_density - level.density))

    def _excess_density(self) -> Floats:
        return (self._level.density - self._context.full_density) + self._vacant

    def _tilt(self) -> Floats:
        """The column of c2: what a change of chemical potential does to ln P."""
        return 0.3 * self._level.n * self._excess_density()

    def _control_derivative(self) -> Floats:
        gain, loss = self._level.flux_derivatives(self._p, self.control)
        derivative = gain / self._gain - loss / self._loss
        derivative[self._pinned] = 0.0
        return derivative

    def _control_scale(self) -> float:
        """The size of the control, with the sign in which it raises rho."""
        level, p = self._level, self._gauge_weights / self._level.multiplicity
        with np.errstate(all="ignore"):
            gain, loss = level.flux_derivatives(p, self.control)
            change = np.where(p > 0, (gain - loss) / p, 0.0)
        growth = level.dot(level.order_parameter.log_gradient(p), change)
        return float(np.copysign(abs(self.control) or 1.0, growth))
