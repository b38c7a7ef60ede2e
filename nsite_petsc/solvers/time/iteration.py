"""The absorbing state in which an automaton's decay ends.

Close to the transition its own steps take very long. If there is only one absorbing state, the flow
along F ends there too, and `decay` follows that in a few strides.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ...errors import ConvergenceError
from ..equations.level import Level
from ..equations.point import Point, Trail
from ..equations.start import active_start
from ..settings import DECAY, INTEGRATION, ISOLATED
from .decay import NO_RATE, AbsorbingState, NotExponentialError, decay


def automaton_decay(
    level: Level, control: float, trail: Trail, remember: Callable[[Trail], None]
) -> AbsorbingState:
    """A point's slope is the change of rho in a step, over rho."""
    course = _course(level, control)
    if not trail:
        for reached in islice(course, DECAY.opening_steps * level.n):
            if isinstance(reached, AbsorbingState):
                return reached
            trail = (reached,)
    with suppress(ConvergenceError, NotExponentialError):
        state = decay(level, control, ISOLATED, trail, remember)
        lasting = ~state.vanishing & (state.point.p > DECAY.rarest)
        if level.total(lasting.astype(float)) == 1:
            return state
    return next(reached for reached in course if isinstance(reached, AbsorbingState))


def _course(level: Level, control: float) -> Iterator[Point | AbsorbingState]:
    """Each step, and last the state in which the rate is steady."""
    p = np.exp(active_start(level, control))
    mark = point = Point(p, level.rho(p), control)
    for _ in range(INTEGRATION.most_steps):
        level.context.heartbeat()
        p = level.fluxes(p, control)[0]
        p *= p > DECAY.rarest
        p /= level.total(p)
        if (rho := level.rho(p)) < DECAY.least_rho:
            break
        point = Point(np.maximum(p, DECAY.rarest), rho, control, slope=rho / point.rho - 1)
        if rho < DECAY.last_fall * mark.rho:
            is_steady = abs(mark.slope / point.slope - 1) < DECAY.creep_far
            if is_steady and mark.rho < DECAY.frozen_rho:
                yield AbsorbingState(point, point.p < mark.p * (rho / mark.rho) ** 0.5)
            mark = point
        yield point
    raise NotExponentialError(NO_RATE)
