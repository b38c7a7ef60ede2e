"""How finely a decay must be followed for gamma to be right to a few parts in a thousand.

A small level halves its steps until gamma stops changing. A large one cannot afford that, so it
takes the longest steps that gave the right gamma on a small level, equally far from its transition.
"""

from collections.abc import Callable
from contextlib import suppress

from ...errors import ConvergenceError, InputError
from ..equations.context import Context
from ..equations.level import Level
from ..equations.point import Trail
from ..settings import DECAY
from ..stationary import Stationary
from .decay import AbsorbingState, NotExponentialError, Pace, decay

# Close to the transition the early path is usually forgotten, and may be crossed in a few strides.
BRISK = Pace(first_step=20.0, step=0.62, tolerance=0.3)
CAREFUL = tuple(Pace(0.5 / 2**i, 0.36 / 2**i, 1e-5) for i in range(5))


def final_state(states: Stationary, control: float, may_hurry: bool = True) -> AbsorbingState:
    """Where the decay ends, at a control that `states` has found to be absorbing."""
    level = states.level
    boundary = states.nearest_boundary(control) if level.size > DECAY.refined_size else None
    return absorbing_state(
        level, control, boundary.value if boundary else None, may_hurry=may_hurry
    )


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
    if level.size > DECAY.refined_size and critical_value is not None:
        with suppress(ConvergenceError, InputError):
            alone = level.context.alone()
            paces = level.team.on_leader(
                lambda: _rehearse(alone, level.n, control, critical_value, may_hurry)
            )
    if not paces:
        return _refine(level, control)[0]
    if len(paces) > 1:
        with suppress(ConvergenceError, NotExponentialError):  # strides can lose the path
            return decay(level, control, paces[0], trail, remember)
        trail = ()
    return decay(level, control, paces[-1], trail, remember)


def _rehearse(
    context: Context, n: int, control: float, critical_value: float, may_hurry: bool
) -> tuple[Pace, ...]:
    """The paces that give the right gamma on a small level: a brisk one perhaps, and a safe one."""
    while n > 1 and context.unknowns(n) > DECAY.rehearsed_size:
        n -= 1
    with Level(context, n) as small:
        if (boundary := Stationary(small).nearest_boundary(critical_value)) is None:
            return ()
        control += boundary.value - critical_value
        if not context.allows(control):
            return ()
        state, pace = _refine(small, control)
        with suppress(ConvergenceError, InputError):
            if may_hurry and _difference(decay(small, control, BRISK), state) < DECAY.brisk_error:
                return BRISK, pace
    return (pace,)


def _refine(level: Level, control: float) -> tuple[AbsorbingState, Pace]:
    """The state at the finer of the first two paces that agree, and the coarser pace."""
    coarse, coarse_pace = None, CAREFUL[0]
    for pace in CAREFUL:
        state = decay(level, control, pace)
        if coarse is not None and _difference(coarse, state) < DECAY.refined_error:
            return state, coarse_pace
        coarse, coarse_pace = state, pace
    raise ConvergenceError("gamma still changes with the shortest steps")


def _difference(first: AbsorbingState, second: AbsorbingState) -> float:
    return abs(first.point.slope / second.point.slope - 1)
