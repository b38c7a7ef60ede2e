"""The stationary state at a given control: active, or absorbing."""

from contextlib import ExitStack, suppress

import numpy as np

from ...errors import ConvergenceError, InputError, NoTransitionError
from ...hierarchy.windows import code_of
from ..equations.balance import Balance
from ..equations.checks import checked
from ..equations.level import Level
from ..equations.marginals import extend
from ..equations.point import Point
from ..equations.start import settle
from ..time import pacing
from ..time.decay import AbsorbingState
from .branch import TOLERANCE, reach
from .critical import Transition, climb_to_transition

_FIRST_RUNG = 3
_RUNG_TOLERANCE = 1e-3  # a smaller level only has to give the next one a start


class Branch:
    """The stationary states of one level. Finds the transition only if it has to, and once."""

    def __init__(self, level: Level) -> None:
        self._level = level
        self._found: Transition | None = None

    @property
    def transition(self) -> Transition:
        self._found = self._found or climb_to_transition(self._level)
        return self._found

    def absorbing_state(self, control: float, may_hurry: bool = True) -> AbsorbingState:
        """Where the decay ends, once `state` has found `control` to be absorbing."""
        value = self._found.value if self._found else None
        return pacing.absorbing_state(self._level, control, value, may_hurry=may_hurry)

    def state(self, control: float) -> Point | None:
        """The stable active state, or None in the absorbing phase."""
        level = self._level
        zeta, full = level.context.zeta(control), level.context.full_density
        if zeta is not None and zeta in (0.0, full):
            return _uniform_lattice(level, control, zeta)
        if self._found is None or self._found.distance(control) > 0:
            with suppress(ConvergenceError):
                if point := _climb(level, control):
                    return point
        if zeta is not None and 0 < full - zeta < 1e-9:  # P underflows, and rho can hardly tell
            return _uniform_lattice(level, control, full)
        try:
            transition = self.transition
        except NoTransitionError:
            settled = settle(level, control, TOLERANCE)
            return settled and checked(level, settled[1])
        if transition.distance(control) <= 1e-11 * abs(control):  # as far as we can tell, at it
            return None
        return reach(level, (transition.point,), control, transition.active_side)


def _climb(level: Level, control: float) -> Point | None:
    """The quick way: solve each smaller level at the same control, and extend it by a site.

    It gives up where a fold may be near: there it could land on the unstable branch, or on none.
    """
    context = level.context
    point, side = None, 0.0
    for n in range(min(level.n, _FIRST_RUNG), level.n + 1):
        with ExitStack() as stack:
            rung = level if n == level.n else stack.enter_context(Level(context, n))
            tolerance = TOLERANCE if rung is level else _RUNG_TOLERANCE
            if point is None:
                if (settled := settle(rung, control, TOLERANCE)) is None:
                    return None
                balance, point = settled
            else:
                balance = Balance(rung, extend(context, n, point.p), control)
                point = balance.solve(tolerance, most_steps=12)
            if context.model.can_absorb and (not side or rung is level):
                slope = balance.with_tangent(point, 1e-3).slope
                if slope * side < 0 or abs(slope) < 1e-4 * abs(control):
                    return None
                side = np.sign(slope)
            del balance  # it holds the whole rung
    level.operator.release_workspace()  # to make room for the check
    return point and checked(level, point)


def _uniform_lattice(level: Level, control: float, zeta: float) -> Point | None:
    """At either end of the density's range every site is in the same state."""
    model = level.context.model
    states = [state for state, charge in enumerate(model.charges or ()) if charge == zeta]
    if len(states) > 1:
        raise InputError(
            f"at zeta = {zeta:g} only states {states} are left; write them as a model of their own"
        )
    p = (level.windows.codes(level.rows) == code_of((states[0],) * level.n, model.states)) * 1.0
    rho = level.rho(p)
    return Point(p, rho, control) if rho > 0 else None
