"""Up the levels: a state of n - 1 sites, extended by the closure, is a good guess for n."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...arrays import Flags, Floats
from ...errors import ConvergenceError
from ...hierarchy.support import possible_windows
from ..context import Context
from ..equations.checks import checked
from ..equations.level import Level
from ..equations.point import Point
from ..equations.problems import AtControl
from ..settings import NEWTON, SURVEY, TANGENTS
from ..statistics.marginals import extend

T = TypeVar("T")


def largest_n(context: Context, n: int, size: int) -> int:
    """The largest level up to n that has at most `size` unknowns."""
    while n > 1 and context.unknowns(n) > size:
        n -= 1
    return n


def on_small_level(context: Context, n: int, action: Callable[[Level], T]) -> T:
    """Many ranks would only talk on a small level, so rank 0 works on it for all."""

    def alone() -> T:
        with Level(context.alone(), n) as level:
            return action(level)

    return context.team.on_leader(alone)


def own_part(context: Context, point: Point) -> Point:
    """This rank's rows of a point that `on_small_level` found."""
    rows = context.team.share(len(point.p))
    part = slice(rows.start, rows.stop)
    tangent = None if point.tangent is None else point.tangent[part].copy()
    return replace(point, p=point.p[part].copy(), tangent=tangent)


def extended(level: Level, below: Point) -> tuple[Floats, Flags]:
    """A guess of ln P from a state of the level below, and the windows that it can hold."""
    context = level.context
    guess = extend(context, level.n, below.p)
    alive = np.isfinite(guess)
    # Longer windows can show that more patterns drain away, if every move is at work.
    shorter = context.windows(level.n - 1)
    possible = possible_windows(context.model, shorter, shorter.codes(context.rows(shorter)))
    if not level.team.any(possible != (below.p > 0)):
        alive &= level.possible
    return guess, alive


def climb(level: Level, n: int, point: Point) -> Point:
    """From a state of level `n` to that of `level` at the same control, a site at a time.

    It raises ConvergenceError where the state is gone, or a fold has put another in its place.
    """
    context, control = level.context, point.control
    response = None
    for rung_n in range(n, level.n + 1):
        with ExitStack() as stack:
            rung = level if rung_n == level.n else stack.enter_context(Level(context, rung_n))
            guess, alive = (point.log_p, point.p > 0) if rung_n == n else extended(rung, point)
            problem = AtControl(rung, guess, control, alive=alive)
            del guess, alive
            tolerance = NEWTON.tolerance if rung is level else NEWTON.rung_tolerance
            point = problem.solve(tolerance, NEWTON.steps_from_good_guess)
            if rung_n in (n, level.n) and context.axis.stretch(control):
                gradient = rung.order_parameter.log_gradient(point.p)
                earlier, response = (
                    response,
                    rung.dot(gradient, problem.tangent(TANGENTS.rough)) / point.rho,
                )
                if earlier is not None and _has_folded(earlier, response):
                    raise ConvergenceError("the state of the smaller level has become unstable")
                if (
                    rung is level
                    and abs(response) * point.rho > SURVEY.steep
                    and not problem.careful
                ):
                    point = problem.solve(
                        max(tolerance / abs(response) / point.rho, NEWTON.finest_tolerance)
                    )
            del problem  # it holds the whole rung
    level.operator.release_workspace()  # to make room for the check
    return checked(level, point)


def _has_folded(earlier: float, response: float) -> bool:
    """From d ln rho / d place on two levels. So steep a rise may also be a rho that is dying."""
    flipped = earlier * response < 0 and max(abs(earlier), abs(response)) > SURVEY.steep
    return flipped or abs(response) > 1 / TANGENTS.rough**2
