"""How finely a decay must be followed for gamma to be right to a few parts in a thousand.

A small level halves its steps until gamma stops changing. A large one cannot afford that, so it
takes the longest steps that gave the right gamma on a small level, equally far from its transition.
"""

from collections.abc import Callable
from contextlib import suppress

from ...errors import ConvergenceError, InputError
from ..branches.critical import climb_to_transition
from ..equations.context import Context
from ..equations.level import Level
from ..equations.point import Trail
from .decay import AbsorbingState, NotExponentialError, Pace, decay

# Close to the transition the early path is usually forgotten, and may be crossed in a few strides.
BRISK = Pace(first_step=20.0, step=0.62, tolerance=0.3)
CAREFUL = tuple(Pace(0.5 / 2**i, 0.36 / 2**i, 1e-5) for i in range(5))

_SMALL, _REHEARSED = 4000, 1200  # unknowns


def absorbing_state(
    level: Level,
    control: float,
    critical_value: float | None,
    *,
    may_hurry: bool = True,
    trail: Trail = (),
    remember: Callable[[Trail], None] = lambda trail: None,
) -> AbsorbingState:
    """Where the decay ends. Only a large level calls `remember`, or goes on from a `trail`."""
    paces: tuple[Pace, ...] = ()
    if level.size > _SMALL and critical_value is not None:
        with suppress(ConvergenceError, InputError):
            alone, offset = level.context.alone(), control - critical_value
            paces = level.team.on_leader(lambda: _rehearse(alone, level.n, offset, may_hurry))
    if not paces:
        return _refine(level, control)[0]
    if len(paces) > 1:
        with suppress(ConvergenceError, NotExponentialError):  # strides can lose the path
            return decay(level, control, paces[0], trail, remember)
        trail = ()
    return decay(level, control, paces[-1], trail, remember)


def _rehearse(context: Context, n: int, offset: float, may_hurry: bool) -> tuple[Pace, ...]:
    """The paces that give the right gamma on a small level: a brisk one perhaps, and a safe one."""
    while n > 1 and context.unknowns(n) > _REHEARSED:
        n -= 1
    with Level(context, n) as small:
        control = climb_to_transition(small).value + offset
        if not context.allows(control):
            return ()
        state, pace = _refine(small, control)
        with suppress(ConvergenceError, InputError):
            if may_hurry and _difference(decay(small, control, BRISK), state) < 4e-3:
                return BRISK, pace
    return (pace,)


def _refine(level: Level, control: float) -> tuple[AbsorbingState, Pace]:
    """The state at the finer of the first two paces that agree, and the coarser pace."""
    coarse, coarse_pace = None, CAREFUL[0]
    for pace in CAREFUL:
        state = decay(level, control, pace)
        if coarse is not None and _difference(coarse, state) < 3e-3:
            return state, coarse_pace
        coarse, coarse_pace = state, pace
    raise ConvergenceError("gamma still changes with the shortest steps")


def _difference(first: AbsorbingState, second: AbsorbingState) -> float:
    return abs(first.point.slope / second.point.slope - 1)
