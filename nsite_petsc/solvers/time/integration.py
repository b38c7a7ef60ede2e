"""The paper's own method: fourth-order Runge-Kutta until nothing moves. It uses no Jacobian."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...engine import Gather, Resource, largest
from ...errors import ConvergenceError
from ...hierarchy.stencil import build_stencil
from ..equations.level import Level
from ..equations.start import active_start, fastest_rate

STATIONARY = 1e-13  # the paper's two stopping rules, on D = max |dP/dt|
NEARLY_STATIONARY = 1e-10

_STABILITY_LIMIT = 2.785  # of RK4, on the negative real axis
_SAMPLES_PER_DECADE = 10
_STEPS_PER_LOOK = 8


@dataclass(frozen=True)
class Sample:
    time: float
    rho: float
    derivative: float  # D
    rate: float  # -(d rho / dt) / rho


@dataclass(frozen=True)
class Trajectory:
    rho: float  # at D = 0
    gamma: float | None  # in the absorbing phase
    samples: tuple[Sample, ...]
    steps: int


class RungeKutta(Resource):
    """Time steps from independent sites, each as long as is stable.

    The closure divides by the mean of the two marginals, as in the paper; without `mean_marginal`
    it is the cheaper one that Newton's method uses.
    """

    def __init__(self, level: Level, control: float, mean_marginal: bool = True) -> None:
        self._level, self._control = level, control
        self._conditions = _gather_conditions(level) if mean_marginal else None
        self.p = np.exp(active_start(level, control))
        self.time, self.steps = 0.0, 0
        self._next_survey = 0
        self._wave = np.cos(np.arange(level.rows.start, level.rows.stop) ** 1.5)
        self._slope = self.derivative(self.p)

    def destroy(self) -> None:
        if self._conditions is not None:
            self._conditions.destroy()

    def derivative(self, p: Floats) -> Floats:
        divisors = None
        if self._conditions is not None:
            divisors = self._conditions.fetch(self._level.marginals.both(p).mean(axis=0))
        gain, loss = self._level.fluxes(p, self._control, divisors)
        gain -= loss
        return gain

    def advance(self) -> None:
        if self.steps >= self._next_survey:
            self._longest_step = 0.97 * _STABILITY_LIMIT / self._spectral_radius()
            self._next_survey = 2 * self.steps + 20
        # While P changes fast, as at the start, accuracy and positivity ask for a shorter step.
        k1 = self._slope
        if self.steps < 100 or self.steps % _STEPS_PER_LOOK == 0:
            self._quickest = largest(self._level.team, k1 / (self.p + 1e-300) * (k1 < 0))
        h = min(self._longest_step, 0.3 / max(self._quickest, 1e-300))
        k2 = self.derivative(self.p + h / 2 * k1)
        k3 = self.derivative(self.p + h / 2 * k2)
        k4 = self.derivative(self.p + h * k3)
        self.p += h / 6 * (k1 + k4 + 2 * (k2 + k3))
        self._slope = self.derivative(self.p)
        self.time, self.steps = self.time + h, self.steps + 1

    def sample(self) -> Sample:
        level = self._level
        rho = level.rho(self.p)
        change = np.divide(self._slope, self.p, out=np.zeros_like(self.p), where=self.p != 0)
        rate = -level.dot(level.order_parameter.log_gradient(self.p), change) / (rho or 1.0)
        return Sample(self.time, rho, largest(level.team, self._slope), rate)

    def _spectral_radius(self) -> float:
        """By power iteration on differences of F."""
        level, size = self._level, np.abs(self.p) + 1e-300
        radius = 0.0
        for _ in range(30):
            self._wave /= largest(level.team, self._wave) or 1.0
            change = (self.derivative(self.p + 1e-6 * size * self._wave) - self._slope) / 1e-6
            before = level.dot(self._wave, self._wave)
            self._wave = change / size
            radius = np.sqrt(level.dot(self._wave, self._wave) / (before or 1.0))
        fastest = fastest_rate(level, self.p, self._control)
        return float(np.clip(radius, fastest, 2.5 * fastest)) or 1.0


def _gather_conditions(level: Level) -> Gather:
    engine, shorter = level.context.engine, level.marginals.shorter
    stencil = build_stencil(
        level.windows, level.terms, level.rows, engine.index_type, with_conditions=True
    )
    return engine.gather(shorter.size, shorter.rows(stencil.conditions))


def integrate(level: Level, control: float, stop: float, max_time: float) -> Trajectory:
    """Integrate until D < `stop`, then extrapolate to D = 0 through the last four samples."""
    with RungeKutta(level, control) as stepper:
        samples = [before := stepper.sample()]
        for sample in _looks(level, stepper, max_time):
            last = samples[-1]
            fallen = sample.derivative < last.derivative * 10 ** (-1 / _SAMPLES_PER_DECADE)
            done = sample.derivative < stop and _has_settled(before, sample, stop)
            before = sample
            if fallen or sample.time > 1.5 * last.time or done:
                samples.append(sample)
            if done:
                break
    if _is_dying(samples[-1], stop):
        return Trajectory(0.0, samples[-1].rate, tuple(samples), stepper.steps)
    return Trajectory(_at_zero_derivative(samples[-4:]), None, tuple(samples), stepper.steps)


def _looks(level: Level, stepper: RungeKutta, max_time: float) -> Iterator[Sample]:
    while stepper.time < max_time:
        with np.errstate(all="ignore"):
            for _ in range(min(_STEPS_PER_LOOK, 1 + stepper.steps // _STEPS_PER_LOOK)):
                stepper.advance()
            sample = stepper.sample()
        if not np.isfinite(sample.derivative) or sample.rho < 0:
            raise ConvergenceError("the time integration became unstable; use solve or relax")
        level.context.heartbeat()
        yield sample
    raise ConvergenceError(
        f"the time integration had not settled at time {max_time:g}; raise --time, or use solve"
    )


def _is_dying(sample: Sample, stop: float) -> bool:
    """At a stationary state the rate falls with D; in a decay it tends to gamma."""
    return sample.rho < 1e-9 and sample.rate > 1e4 * stop


def _has_settled(before: Sample, sample: Sample, stop: float) -> bool:
    """A small D alone may just mean a small rho that is still decaying."""
    if not _is_dying(sample, stop):
        return abs(sample.rate) < 1e4 * stop
    return abs(before.rate / sample.rate - 1) < 2e-4 * sample.rate * (sample.time - before.time)


def _at_zero_derivative(samples: list[Sample]) -> float:
    derivatives = np.array([sample.derivative for sample in samples])
    if len(samples) < 4 or not (np.diff(derivatives) < 0).all() or derivatives[-1] < 1e-15:
        return samples[-1].rho
    rhos = [sample.rho for sample in samples]
    return float(np.polynomial.polynomial.polyfit(derivatives / derivatives[0], rhos, 2)[0])
