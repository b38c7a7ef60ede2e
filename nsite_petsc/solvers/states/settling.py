"""The stationary state that a start leads to, by a homotopy.

    F(P) + h (start - P) = 0

has the solution P = start for a strong pull h, and is followed down to h = 0. While h > 0 every
probability is positive, so the path cannot end on a state that a few invaders would overrun, and it
cannot oscillate. A window that belongs to no final state fades as a power of h. If rho does, the
state is absorbing; otherwise those windows are set to zero, and Newton's method finishes the rest.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import TINY, Flags, Floats
from ...engine import largest
from ...errors import ConvergenceError
from ..continuation.geometry import Node, Nodes, Vector
from ..continuation.path import Continuation, PathLostError
from ..equations.balance import Pull
from ..equations.checks import checked
from ..equations.level import Level
from ..equations.point import Point
from ..equations.problems import AtControl, OnPlane, Plane, PullOnPlane
from ..equations.start import active_start
from ..settings import NEWTON, PULL_STEPS, SETTLING, TANGENTS


@dataclass(frozen=True)
class Absorbed:
    """rho tends to zero."""

    is_isolated: bool = True  # not one of a continuum of inactive states


class _Release(Continuation):
    """Along the logarithm of the pull."""

    def __init__(self, level: Level, control: float, start: Floats) -> None:
        super().__init__(level, PULL_STEPS)
        self._control, self._start = control, np.maximum(start, TINY)
        self._slowest, self._fastest = level.context.rate_range(control)
        self._weakest = SETTLING.weakest_pull * self._slowest * (self._slowest / self._fastest) ** 2
        model = level.context.model
        self._strongest = (
            SETTLING.strongest_pull * self._fastest * (level.n + model.width) * model.states
        )

    def course(self) -> Iterator[Nodes]:
        """The trail at each node, for as long as a weaker pull can tell anything."""
        first = (self._first_node(),)
        yield first
        with suppress(PathLostError):
            for trail in self.follow(first):
                yield trail
                last = trail[-1]
                if self.is_spent(last) or last.place > np.log(self._strongest):
                    return

    def is_spent(self, node: Node) -> bool:
        is_deep = node.place < np.log(self._weakest) or node.noise > SETTLING.noise_limit
        return bool(is_deep and self.is_weak(node))

    def is_weak(self, node: Node) -> bool:
        """Whether the pull is falling, and slower than any move."""
        return bool(node.pace < 0 and node.place < np.log(self._slowest))

    def _first_node(self) -> Node:
        level, pull, p = self.level, Pull(self._start, self._strongest), self._start
        for _ in range(level.n + 1):  # each round lets rare windows gain from one move further off
            gain, loss = level.fluxes(p, self._control)
            p = (gain + pull.rate * pull.anchor) / (loss / p + pull.rate)
        problem = AtControl(level, np.log(p), self._control, pull=pull)
        point = problem.solve(TANGENTS.rough_tolerance, careful=False)
        tangent = problem.tangent(TANGENTS.reduction)
        return self._node(point, float(np.log(pull.rate)), -tangent, -1.0)

    def _corrector(self, guess: Vector, plane: Plane, alive: Flags) -> OnPlane:
        pull = Pull(self._start, float(np.exp(guess.place)))
        return PullOnPlane(self.level, guess.log_p, self._control, plane, pull=pull)

    def _fluxes(self, p: Floats, place: float) -> tuple[Floats, Floats]:
        gain, loss = self.level.fluxes(p, self._control)
        return gain + np.exp(place) * self._start, loss + np.exp(place) * p

    def _is_careful(self, guess: Vector) -> bool | None:
        """The weaker the pull, the worse the conditioning can be."""
        return bool(guess.place < np.log(SETTLING.harmless_pull * self._fastest))

    def _most_noise(self, place: float) -> float:
        """The pull bounds the conditioning, so more is no rounding but a solve that failed."""
        bound = SETTLING.most_rounding * np.finfo(float).eps * self._strongest / np.exp(place)
        return min(super()._most_noise(place), max(bound, TANGENTS.rough_tolerance))

    def _slope(self, point: Point, pace: float) -> float:
        return 0.0

    def _accuracy(self, guess: Vector, tangent: Vector | None) -> tuple[float, float]:
        return TANGENTS.rough_tolerance, TANGENTS.reduction

    def describe_loss(self, node: Node) -> str:
        return (
            f"at n = {self.level.n} and {self.level.context.describe(self._control)} the search "
            f"for a stationary state stopped at rho = {node.point.rho:.3g}, which was still moving"
        )


def settle(
    level: Level,
    control: float,
    start: Floats,
    known: Sequence[Point] = (),
    restarts: int = SETTLING.restarts,
) -> Point | Absorbed:
    """`start` is a true distribution of the right density, with no zeros.

    A path that heads straight for one of the `known` stable states ends there at once.
    """
    path = _Release(level, control, start)
    for trail in path.course():
        last = trail[-1]
        if last.noise < SETTLING.quiet:
            quiet = trail
        for point in known if last.pace < 0 else ():
            if (
                largest(level.team, last.point.log_p - _powers(last) - point.log_p)
                < SETTLING.settled
            ):
                return point
        if path.is_weak(last) and largest(level.team, _powers(last)) < SETTLING.settled:
            with suppress(ConvergenceError):
                return _without_pull(level, last)
    for nodes in (trail, quiet):
        if len(nodes) > 1 and path.is_weak(nodes[-1]) and nodes[-2].pace < 0:
            with suppress(ConvergenceError):
                end = _limit(level, *nodes[-2:])
                # A fall that was not followed to its end may yet level off.
                is_sure = nodes is trail and (
                    path.is_spent(last) or last.point.rho < NEWTON.tolerance
                )
                if is_sure or not isinstance(end, Absorbed):
                    return end
    if restarts:  # just beyond a fold the path has a hairpin, at the place of the vanished state
        motion = quiet[-1].tangent.log_p
        beyond = quiet[-1].point.p * (
            1 + SETTLING.leap * motion / (largest(level.team, motion) or 1.0)
        )
        with suppress(ConvergenceError):
            return settle(level, control, beyond, known, restarts - 1)
    raise PathLostError(path.describe_loss(last))


def is_invaded(level: Level, point: Point) -> bool:
    """Whether a few of the windows that `point` lacks would grow."""
    lacking = point.p == 0
    if not level.team.any(lacking):
        return False
    start = point.p + SETTLING.invaders * (np.exp(active_start(level, point.control)) - point.p)
    path, seeded = _Release(level, point.control, start), level.total(start * lacking)
    for *_, last in path.course():
        invaders = last.point.p * lacking
        if (grown := level.total(invaders) / seeded) > SETTLING.decisive:
            return True
        if grown < 1 / SETTLING.decisive and path.is_weak(last):
            return False
    if not path.is_weak(last):
        raise PathLostError(path.describe_loss(last))
    # Invaders that have come to rest have won, unless rounding ended the path before they moved.
    power = level.total(invaders * _powers(last)) / level.total(invaders)
    return power < SETTLING.fading * (1 if last.noise < SETTLING.noise_limit else -1)


def _powers(node: Node) -> Floats:
    """d ln P / d ln h."""
    return node.tangent.log_p / node.pace


def _without_pull(level: Level, node: Node) -> Point:
    guess = node.point.log_p - _powers(node)
    problem = AtControl(level, guess, node.point.control)
    point = problem.solve(NEWTON.tolerance, NEWTON.steps_from_good_guess, careful=True)
    if not largest(level.team, point.log_p - guess) < SETTLING.last_correction:
        raise ConvergenceError("the state has further to go")
    return checked(level, point)


def _limit(level: Level, before: Node, last: Node) -> Point | Absorbed:
    """Where the path is going, when it can be followed no further."""
    lasting = _powers(last) < SETTLING.fading
    earlier, power = (node.climb / node.pace for node in (before, last))
    if power > SETTLING.fading:
        steady = abs(power - earlier) < SETTLING.steady_power * power
        if not (steady or last.point.rho < NEWTON.tolerance):
            raise ConvergenceError("rho falls, but at no steady power")
        return Absorbed(level.total(lasting.astype(float)) <= min(level.n, level.windows.states))
    if largest(level.team, _powers(last) * lasting) > SETTLING.fading:
        raise ConvergenceError("some windows still grow")
    return _on_face(level, last.point, lasting)


def _on_face(level: Level, near: Point, alive: Flags) -> Point:
    """The state that holds only the `alive` windows."""
    p = _evened(level, near.p * alive, near.control)
    guess = replace(near, p=p).log_p
    try:
        point = AtControl(level, guess, near.control, alive=alive).solve(
            NEWTON.tolerance, careful=True
        )
        if _moved(level, near.p, point.p) < SETTLING.face_correction:
            return checked(level, point)
    except ConvergenceError:
        pass
    # On a continuum of states the Jacobian is singular, but long steps in time still get there.
    control, point = near.control, replace(near, p=p)
    rate = SETTLING.continuum_pull * level.context.rate_range(control)[0]
    for _ in range(SETTLING.continuum_steps):
        step = AtControl(level, point.log_p, control, alive=alive, pull=Pull(point.p, rate))
        point = step.solve(NEWTON.tolerance, careful=True)
    problem = AtControl(level, point.log_p, control, alive=alive)
    return checked(level, problem.solve(NEWTON.tolerance, 0, careful=False))


def _evened(level: Level, p: Floats, control: float) -> Floats:
    """A frozen periodic line shows all its windows equally often; no equation is left to say so."""
    alive = p > 0
    spread = (
        level.team.max(p.max(initial=0.0)) * level.total(alive.astype(float)) / level.total(p) - 1
    )
    if spread < SETTLING.uniform and is_frozen(level, p, control):
        even = alive / level.total(alive.astype(float))
        if largest(level.team, level.marginals.difference(even)) == 0:
            return even
    return p / level.total(p)


def is_frozen(level: Level, p: Floats, control: float) -> bool:
    return largest(level.team, level.fluxes(p, control)[1]) == 0


def _moved(level: Level, p: Floats, other: Floats) -> float:
    return level.total(np.abs(p - other))
