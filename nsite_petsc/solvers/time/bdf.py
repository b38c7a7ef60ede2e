"""Implicit steps along a decay, with rho as the clock.

A decay takes for ever in time, but is a smooth function of rho. So each step prescribes the next
rho, and is one Newton solve of a backward differentiation formula (BDF) for P and a number k:

    F(P) = k (P - past),    rho(P) = the next rho.

`past` is the mix of the last three states that makes P - past proportional to dP / d rho, to third
order. The rate of decay, s = -d ln rho / dt, follows from k.

The step length controls the local error, which is estimated as by Milne, from the distance between
P and the parabola through those states. A point keeps that error as its `residual`, so that the
last three points are all that is needed to go on.
"""

from dataclasses import replace

import numpy as np

from ...arrays import TINY, Floats
from ...errors import ConvergenceError
from ...hierarchy.level import Level
from ..continuation.geometry import lagrange, weighted
from ..fallback import attempt
from ..newton.densities import density_conditions
from ..newton.problems import StepToRho
from ..newton.system import EulerStep
from ..point import History, Point
from .settings import DECAY, RAREST


class Stepper:
    """The steps of one decay.

    Args:
        site_rate: The rate at which an active site moves.
        tolerance: Of the error in one step, relative to what would change s by its own size.
    """

    def __init__(self, level: Level, site_rate: float, tolerance: float) -> None:
        self._level, self._site_rate, self._tolerance = level, site_rate, tolerance

    def activity_to_come(self, point: Point) -> float:
        """The moves that a site would still make, if the decay kept its rate."""
        return point.rho * self._site_rate / -point.slope

    def advance(self, history: History) -> History:
        """The last three points, one step later. A step that fails is halved."""
        length = self._tolerance ** (1 / 3)
        if len(history) == 3:
            factor = (self._tolerance / (history[-1].residual + TINY)) ** (1 / 3)
            length = np.clip(factor, 0.5, 2) * (history[-2].log_rho - history[-1].log_rho)
        length = min(length, DECAY.longest_step)
        while length > DECAY.shortest_step:
            with attempt("a step of a decay"):
                point = self._step(history, history[-1].rho * np.exp(-length))
                if point.residual < DECAY.rejection * self._tolerance:
                    return (*history[-2:], point)
            length /= 2
        raise ConvergenceError(f"the decay could not be followed below rho = {history[-1].rho:.3g}")

    def _step(self, history: History, rho: float) -> Point:
        level, last = self._level, history[-1]
        gaps = np.array([point.rho - rho for point in history])
        parabola = lagrange(gaps, 0.0)
        weights = parabola / gaps / (parabola / gaps).sum()
        past = self._admissible(mixed := _mix(weights, history), last)
        error = level.total(abs(past - mixed))
        del mixed
        point = self._solve(history, rho, past)
        if len(history) == 3:
            miss = level.total(abs(point.p - _mix(parabola, history)))
            error += miss / (gaps[0] * (1 / gaps[1:]).sum())
        # An error per site changes s by about `site_rate` times itself, unless later moves heal it.
        error *= self._site_rate / -point.slope / level.sites / (1 + self.activity_to_come(point))
        return replace(point, residual=error)

    def _admissible(self, past: Floats, last: Point) -> Floats:
        """A row that falls as a high power of rho is no polynomial, and could turn negative."""
        level = self._level
        past = last.p * np.clip(past / last.p, *DECAY.past_range)
        past = np.maximum(past / level.total(past), RAREST)
        if densities := density_conditions(level, last.control):
            for density in densities:
                density.measure(past)
            excess = [density.excess() for density in densities]
            covariance = [[level.total(past * one * other) for one in excess] for other in excess]
            missing = [density.zeta - density.value for density in densities]
            past *= 1 + level.comm.broadcast(np.linalg.solve(covariance, missing)) @ excess
        return past

    def _solve(self, history: History, rho: float, past: Floats) -> Point:
        """Until F is right to a small part of d rho / dt, which is far less than gain or loss."""
        level, last = self._level, history[-1]
        guess, slope = _predict(history, np.log(rho))
        fall = level.rho(past) - rho
        # No step of an automaton makes the rows that it has lost. Moves may make them again.
        support = last.p > RAREST if level.context.model.is_parallel else None
        euler = EulerStep(past, -slope * rho / fall)
        system = StepToRho(level, guess, last.control, euler, rho, support)
        # Later moves heal this error too. Only the last steps must give the rate itself.
        healing = 1 + self.activity_to_come(last)
        factor = 1 / DECAY.tightening if last.rho < DECAY.final_rho else DECAY.tightening
        allowed = min(self._tolerance * healing, DECAY.tolerance * factor)
        residual = 2 * DECAY.tolerance
        while True:
            residual = max(residual, DECAY.finest_residual)
            point = system.solve(residual, ill_conditioned=False)
            defect = system.defect() / (fall * level.sites)
            if system.rate == euler.rate:  # the guess has passed, so the rate is still a guess
                defect = max(defect, DECAY.tightening * allowed)
            if defect < allowed or residual == DECAY.finest_residual:
                break
            residual = min(residual, point.residual) * allowed / defect / 2
        # The slope is that of the step, since in F the gain and the loss nearly cancel.
        return replace(point, p=np.maximum(point.p, RAREST), slope=-system.rate * fall / rho)


def _mix(weights: Floats, history: History) -> Floats:
    return weighted(weights, (point.p for point in history))


def _predict(history: History, log_rho: float) -> tuple[Floats, float]:
    """ln P and d ln rho / dt at `log_rho`. Each row follows a power that settles as rho falls."""
    last = history[-1]
    if len(history) == 1:
        return last.log_p, last.slope
    logs = np.array([*(point.log_rho for point in history), log_rho])
    before, gap, step = history[-2], *np.diff(logs)[-2:]
    powers = np.log(last.p / before.p) / gap
    if len(history) == 3:
        earlier, latest, coming = np.diff(np.exp(logs)) / np.diff(logs)
        bend = powers - np.log(before.p / history[0].p) / (logs[1] - logs[0])
        bend *= (coming - latest) / (latest - earlier)
        powers += np.clip(bend, -DECAY.most_bend, DECAY.most_bend)
    slope = last.slope * (last.slope / before.slope) ** min(step / gap, 1.0)
    return np.maximum(last.log_p + step * powers, np.log(RAREST)), slope
