"""A stationary state from nothing, by implicit time steps of growing length."""

import numpy as np

from ...arrays import Floats
from ...errors import ConvergenceError
from .balance import Balance, TimeStep
from .level import Level
from .point import Point

_DEAD = 1e-5  # a rho that has fallen by this factor is taken to be on its way to zero
_MOST_STEPS = 80


def active_start(level: Level, control: float) -> Floats:
    """ln P of independent sites with plenty of activity.

    With a conserved density, p is proportional to a^(particles). Without, the states of the order
    parameter's patterns take nearly all of it.
    """
    model, zeta = level.context.model, level.context.zeta(control)
    if zeta is not None:
        return level.product_state(model.product_distribution(zeta))
    sites = "".join(model.order_parameter)
    weights = np.array(
        [sites.count(str(state)) / len(sites) + 0.05 for state in range(model.states)]
    )
    return level.product_state(weights / weights.sum())


def fastest_rate(level: Level, p: Floats, control: float) -> float:
    """The largest rate at which any window is left: the inverse of the shortest time scale."""
    loss = level.fluxes(p, control)[1]
    return level.team.max(np.max(loss[p > 0] / p[p > 0], initial=0.0))


def settle(level: Level, control: float, tolerance: float) -> tuple[Balance, Point] | None:
    """The state that an active start tends to, or None if its activity dies out."""
    p = np.exp(active_start(level, control)) * level.possible
    p /= level.total(p)
    point = Point(p, level.rho(p), control)
    unit = fastest_rate(level, p, control) / level.n
    if point.rho == 0:
        return None
    rate, failure = unit or 1.0, ConvergenceError("time steps did not settle")
    for _ in range(_MOST_STEPS):
        try:
            step = TimeStep(point.p, rate, stationary_support=True)
            previous, point = point, Balance(level, point.log_p, control, step=step).solve(1e-7, 12)
        except ConvergenceError as error:
            rate, failure = rate * 8, error
            if rate > 1e4 * unit:
                break
            continue
        if level.context.model.can_absorb and point.rho < _DEAD * level.rho(p):
            return None
        rate /= 4
        if abs(point.log_rho - previous.log_rho) < 0.05:
            try:
                balance = Balance(level, point.log_p, control)
                return balance, balance.solve(tolerance, 8)
            except ConvergenceError as error:
                failure = error
    raise failure
