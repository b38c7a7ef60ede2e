"""Moving along the active branch.

Newton's method at a fixed control is singular at a fold and where rho -> 0. At a fixed rho it is
regular at both, so the branch is followed in ln rho.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ...arrays import Floats
from ...errors import ConvergenceError
from ..equations.balance import Balance
from ..equations.checks import checked
from ..equations.level import Level
from ..equations.point import Point, Trail

TOLERANCE = 1e-10  # on ln(gain / loss), in every row
TANGENT_REDUCTION = 1e-7

_LONGEST_CLIMB = np.log(4.0)
_Value = TypeVar("_Value", float, Floats)


def at_rho(
    level: Level, guess: Floats, control: float, rho: float, tolerance: float = TOLERANCE
) -> Point:
    """The stationary state with a given rho, and its tangent."""
    balance = Balance(level, guess, control, rho=rho)
    # The slope's zero marks the fold. Its error is a few times the reduction, and its scale falls
    # faster than rho.
    reduction = float(np.clip(1e-2 * rho**2, 1e-11, TANGENT_REDUCTION))
    return balance.with_tangent(checked(level, balance.solve(tolerance)), reduction)


def advance(level: Level, trail: Trail, log_rho: float, tolerance: float = TOLERANCE) -> Point:
    """The state at `log_rho`, or part of the way there if that step is too long."""
    nearest = sorted(trail, key=lambda point: abs(point.log_rho - log_rho))[:2]
    for _ in range(4):
        try:
            return at_rho(level, *predict(nearest, log_rho), np.exp(log_rho), tolerance)
        except ConvergenceError as error:
            failure = error
            log_rho = (2 * nearest[0].log_rho + log_rho) / 3
    raise failure


def predict(points: Sequence[Point], log_rho: float) -> tuple[Floats, float]:
    """ln P and the control at `log_rho`, from the nearest point and perhaps a second."""
    near, other = points[0], points[-1]
    assert near.tangent is not None
    assert other.tangent is not None
    step, gap = log_rho - near.log_rho, other.log_rho - near.log_rho
    if abs(step) >= 1.5 * abs(gap) or abs(gap) < 1e-3:
        return near.log_p + step * near.tangent, near.control + near.slope * np.expm1(step)
    log_p = _hermite(near.log_p, near.tangent, other.log_p, other.tangent, gap, step)
    # Towards rho = 0 the control is a polynomial in rho, not in its logarithm.
    slope = other.slope * np.exp(-gap)
    control = _hermite(
        near.control, near.slope, other.control, slope, float(np.expm1(gap)), float(np.expm1(step))
    )
    return log_p, control


def control_scale(level: Level, point: Point) -> float:
    """A change of the control that counts as large."""
    return 1.0 if level.context.density_is_control else abs(point.control) or 1.0


def reach(level: Level, trail: Trail, control: float, active_side: int) -> Point:
    """The stable state at `control`, from points on the stable side of the transition."""
    scale = control_scale(level, trail[0])
    below = [point for point in trail if (control - point.control) * active_side >= 0]
    above = [point for point in trail if point not in below]
    for _ in range(200):
        ends = below[-1:] + above[:1]
        ends.sort(key=lambda point: abs(point.control - control))
        near = ends[0]
        if abs(near.control - control) <= 2e-13 * scale:
            return near
        if abs(near.slope) > 0.3 * scale:
            point = _advance_control(level, near, control)
        else:
            log_rho = _log_rho_at(ends, control, active_side)
            if abs(near.slope) > 0.003 * scale and abs(log_rho - near.log_rho) < 0.4:
                guess, _ = predict(ends, log_rho)
                return checked(level, Balance(level, guess, control).solve(TOLERANCE))
            point = advance(level, (*below, *above), log_rho, TOLERANCE / 100)
        if (control - point.control) * active_side >= 0:
            below = [*below[-1:], point]
        else:
            above = [point]
    raise ConvergenceError(f"the active branch does not lead to {control:g}")


def _log_rho_at(ends: list[Point], control: float, active_side: int) -> float:
    """Where the branch has the value `control`: between two ends, or beyond a single one."""
    near, other = ends[0], ends[-1]
    if near is other:
        distance = (control - near.control) * active_side
        growth = distance / max(near.slope * active_side, 1e-300)
        return near.log_rho + min(np.log1p(max(growth, -0.75)), _LONGEST_CLIMB)
    gap = other.log_rho - near.log_rho
    inside, outside = 0.0, gap
    for _ in range(60):
        middle = (inside + outside) / 2
        value = _hermite(near.control, near.slope, other.control, other.slope, gap, middle)
        if (value - control) * (near.control - control) > 0:
            inside = middle
        else:
            outside = middle
    return near.log_rho + inside


def _advance_control(level: Level, point: Point, control: float) -> Point:
    """A step towards `control` where rho levels off, and so makes a poor parameter."""
    assert point.tangent is not None
    direction = point.tangent / point.slope
    stride = 2 / max(level.team.max(np.abs(direction).max(initial=0.0)), 1e-300)
    for _ in range(4):
        target = float(np.clip(control, point.control - stride, point.control + stride))
        try:
            balance = Balance(level, point.log_p + (target - point.control) * direction, target)
            return balance.with_tangent(checked(level, balance.solve(TOLERANCE)), 1e-6)
        except ConvergenceError as error:
            failure, stride = error, abs(target - point.control) / 3
    raise failure


def _hermite(
    value: _Value, slope: _Value, far_value: _Value, far_slope: _Value, gap: float, step: float
) -> _Value:
    """The cubic with the given values and slopes at 0 and at `gap`, evaluated at `step`."""
    s = step / gap
    return (
        value
        + (far_value - value) * (s * s * (3 - 2 * s))
        + slope * (step * (1 - s) ** 2)
        + far_slope * (step * s * (s - 1))
    )
