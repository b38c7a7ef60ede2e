"""The critical point: the fold of the active branch, or its limit as rho -> 0."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...errors import ConvergenceError, NoTransitionError
from ..equations.checks import checked
from ..equations.context import Context
from ..equations.level import Level
from ..equations.marginals import extend
from ..equations.point import Point, Trail
from ..equations.start import settle
from .branch import TOLERANCE, advance, at_rho

TRACED_WHOLE = 200  # unknowns up to which the branch is followed down from an active state
_LONGEST_STEP = np.log(8.0)
_FOLD_PRECISION = 2e-3  # in ln rho; the error of the critical value is of its third order


@dataclass(frozen=True)
class Transition:
    value: float
    rho_at_fold: float | None
    active_side: int  # +1 if the active phase lies above `value`, else -1
    point: Point  # a state close by, from which this branch and the next level start

    def distance(self, control: float) -> float:
        """How far `control` lies into the active phase; negative in the absorbing one."""
        return (control - self.value) * self.active_side


def climb_to_transition(level: Level) -> Transition:
    """The transition of `level`, by way of those of the smaller levels."""
    context, first = level.context, level.n
    while first > 1 and context.unknowns(first) > TRACED_WHOLE:
        first -= 1
    below = None
    for n in range(first, level.n):
        with Level(context, n) as lower:
            try:
                below = find_transition(lower, below)
            except NoTransitionError:
                below = None
    return find_transition(level, below)


def find_transition(
    level: Level,
    below: Transition | None,
    trail: Trail = (),
    remember: Callable[[Trail], None] = lambda trail: None,
) -> Transition:
    """Start from the level `below` if there is one, or go on from a remembered `trail`."""
    context = level.context
    if not context.model.can_absorb:
        raise _no_transition(level, "it has no absorbing state")
    if below is not None and level.size > TRACED_WHOLE:
        try:
            if not trail:
                guess = extend(context, level.n, below.point.p)
                trail = (at_rho(level, guess, below.point.control, below.point.rho),)
            return _search(level, trail, below.active_side, remember)
        except ConvergenceError:
            pass  # the branch has changed its shape since the last level
    return _trace_from_active_state(level)


def _trace_from_active_state(level: Level) -> Transition:
    context = level.context
    failure = None
    for control in _trial_controls(context):
        try:
            if settled := settle(level, control, TOLERANCE):
                balance, point = settled
                point = balance.with_tangent(checked(level, point), 1e-8)
                if abs(point.slope) < 1e6 * max(1.0, abs(control)):  # or rho ignores the control
                    found = _search(level, (point,), int(np.sign(point.slope)), lambda trail: None)
                    # On a full lattice activity may vanish too, for want of room.
                    if not context.density_is_control or found.value < context.full_density - 1e-4:
                        return found
        except NoTransitionError:
            continue
        except ConvergenceError as error:
            failure = failure or error
    if failure is not None:
        raise failure
    raise _no_transition(level, "no active state that was tried leads to one")


def _trial_controls(context: Context) -> Iterator[float]:
    """Where to look for an active state: across the range, or outwards from the model's value."""
    model = context.model
    if context.density_is_control:
        shares = (0.55, 0.7, 0.85, 0.95, 0.45, 0.3, 0.15, 0.05)
        yield from (share * context.full_density for share in shares)
        return
    given = model.parameters[model.control]
    trials = [given, *((given or 1.0) * 2.0**power for power in (1, -1, 2, -2, 4, -4, 7, -7))]
    yield from filter(context.allows, (*trials, 0.9, 0.99))  # the last two suit a probability


def _search(level: Level, trail: Trail, side: int, remember: Callable[[Trail], None]) -> Transition:
    for _ in range(80):
        remember(trail)
        last = trail[-1]
        step = _step_to_fold(trail, side)
        if (limit := _limit_at_zero(trail, side)) is not None:
            return Transition(limit, None, side, trail[0])
        if len(trail) > 1 and abs(step) < _FOLD_PRECISION and last.rho > 1e-9:
            value = last.control + last.slope * step / 2
            return Transition(float(value), float(last.rho * np.exp(step)), side, last)
        runs_away = last.rho < 1e-12 and abs(last.slope) > 0.01 * max(abs(last.control), 1e-3)
        if runs_away or abs(last.control) > 1e9:
            raise _no_transition(level, "rho does not vanish at any finite value")
        if last.rho < 1e-13:
            break
        point = advance(level, trail, last.log_rho + step)
        kept = trail[-2:]
        if len(kept) == 2 and (far := _across_fold(trail, point)) and far not in kept:
            kept = (far, last)
        trail = (*kept, point)
    raise ConvergenceError("the search for the critical point did not converge")


def _across_fold(trail: Trail, point: Point) -> Point | None:
    """The nearest point of the trail whose slope has the other sign than that of `point`."""
    across = (other for other in trail if other.slope * point.slope < 0)
    return min(across, key=lambda other: abs(other.log_rho - point.log_rho), default=None)


def _step_to_fold(trail: Trail, side: int) -> float:
    """The step in ln rho to the zero of d control / d rho, by a safeguarded secant."""
    last = trail[-1]
    direction = -1.0 if last.slope * side > 0 else 1.0
    if len(trail) == 1:
        return 0.35 * direction
    places = np.array([point.rho / last.rho - 1 for point in trail])
    gradients = np.array([point.slope * last.rho / point.rho for point in trail])
    roots = np.polynomial.Polynomial.fit(places, gradients, len(trail) - 1).roots()
    steps = [np.log1p(z.real) for z in map(complex, roots) if not z.imag and z.real > -1]
    step = min((step for step in steps if step * direction >= 0), key=abs, default=np.inf)
    if far := _across_fold(trail, last):
        gap = far.log_rho - last.log_rho
        return float(step if abs(step) < abs(gap) else gap / 2)
    longest = min(_LONGEST_STEP, max(0.35, 2 * abs(last.log_rho - trail[-2].log_rho)))
    return float(direction * min(abs(step), longest))


def _limit_at_zero(trail: Trail, side: int) -> float | None:
    """The control at rho = 0, once the slope is tiny and falls as a steady power of rho."""
    last = trail[-1]
    scale = max(abs(last.control), 1e-3)
    if last.rho < 1e-10 and abs(last.slope) < 1e-9 * scale:  # the slope is lost in rounding
        return float(last.control)
    if len(trail) < 3 or abs(last.slope) > 3e-4 * scale:
        return None
    if any(point.slope * side <= 0 for point in trail):
        return None
    earlier, power = (
        np.log(a.slope / b.slope) / (a.log_rho - b.log_rho) for a, b in pairwise(trail)
    )
    # Rounding grows as rho falls, so that waiting for a better limit soon stops paying.
    allowed = scale * np.clip(1e-14 / last.rho, 1e-9, 1e-7)
    if power < 0.1 or abs(power - earlier) > min(0.01, allowed / abs(last.slope)):
        return None
    return float(last.control - last.slope / power)


def _no_transition(level: Level, reason: str) -> NoTransitionError:
    model = level.context.model
    return NoTransitionError(
        f"found no transition along {model.parameter} at n = {level.n}: {reason}; "
        "use solve or curve, or change the model's parameters"
    )
