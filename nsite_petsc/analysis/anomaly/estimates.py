"""The four estimates: which trends each draws on, and which choices are varied for its error."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ..results import Estimate, Fit
from . import fitting
from .extrapolation import Reading, Trend, Variation, blend, read_trend
from .observables import (
    SLOW_MODE_X,
    Measurement,
    Observables,
    PowerLaw,
    gamma_amplitudes,
    slow_mode_amplitudes,
)
from .series import Series

# A window spans n - 1 bonds and its closure n + 1 sites, so its length is n only roughly.
# Counting it from another origin changes a power of n by a factor of 1 + O(origin / n).
ORIGINS = (-0.5, 0.5)


def estimate_limit_and_nu_perp(series: Series) -> tuple[Estimate, Estimate]:
    """Both from the power laws through three critical values, so neither leans on the other."""
    spaced = _spaced(len(series.levels))
    ns, values = series.ns[spaced], series.critical_values[spaced]

    def triples(origin: float) -> tuple[Fit, ...]:
        return fitting.moving(
            len(ns), 3, lambda part: fitting.straightest_limit(ns[part], values[part], origin)
        )

    central, others = triples(0), [triples(origin) for origin in ORIGINS]
    if not central or central[-1].n_max != ns[-1]:
        return Estimate(), Estimate()

    def read(trend: Callable[[Sequence[Fit]], Trend]) -> Reading | None:
        base = trend(central)
        return read_trend(base, [Variation("form", base, trend(fits)) for fits in others])

    limit = read(lambda fits: Trend.of(fits, power=1 / central[-1].details["nu_perp"]))
    nu_perp = read(lambda fits: Trend.of([replace(f, value=f.details["nu_perp"]) for f in fits]))
    if limit is None or series.shift(series.levels[-1], limit.value) <= 0:
        return Estimate(), Estimate()
    method = "the trend of the power laws through three critical values"
    return _estimate([limit], method), _estimate([nu_perp], method)


def estimate_nu_perp(observables: Observables, limit_error: float) -> Estimate:
    """For a limit that comes from elsewhere."""
    reading = _read(Observables.inverse_sizes, observables, limit_error)
    return _estimate([reading], "the trend of the local slopes of the shift against n")


def estimate_beta(observables: Observables, limit_error: float) -> Estimate:
    readings = [
        _read(lambda seen: seen.slopes(0.25), observables, limit_error),
        _read(lambda seen: seen.slopes(0.5), observables, limit_error),
        _read(Observables.rhos_at_limit, observables, limit_error),
    ]
    roads = ("the slope at x = 1/4", "the slope at x = 1/2", "rho at the limit")
    return _estimate(readings, _method(roads, readings))


def estimate_nu_parallel(observables: Observables, limit_error: float, gamma_x: float) -> Estimate:
    def read(measured: Measurement, x: float) -> Reading | None:
        # A borrowed dependence on x would cancel from the slopes, so vary x where it was measured.
        near, far = (observables.amplitudes(measured, at, borrow=False) for at in (x, 2 * x))
        doubled = Variation("x", _trend(near), _trend(far))
        return _read(lambda seen: seen.amplitudes(measured, x), observables, limit_error, [doubled])

    readings = [read(gamma_amplitudes, gamma_x), read(slow_mode_amplitudes, SLOW_MODE_X)]
    return _estimate(readings, _method(("gamma_bar", "the slowest eigenvalue"), readings))


def _read(
    law: Callable[[Observables], PowerLaw],
    observables: Observables,
    limit_error: float,
    variations: Sequence[Variation] = (),
) -> Reading | None:
    """The exponent of one power law, with the limit moved both ways by its error."""
    seen = law(observables)
    central = _trend(seen)
    # A flat trend may be two corrections that cancel: allow for a 1 / n term of natural size.
    tilted = [
        Variation("form", central, _trend(replace(seen, values=seen.values / (1 - o / seen.ns))))
        for o in ORIGINS
    ]
    series = observables.series
    inwards = min(limit_error, observables.shift(series.levels[-1]) / 2)  # Delta_n stays positive
    limits = [observables.limit + series.direction * step for step in (limit_error, -inwards)]
    moved = [
        Variation("critical_value", central, _trend(law(replace(observables, limit=limit))))
        for limit in limits
        if limit_error
    ]
    return read_trend(central, [*variations, *tilted, *moved])


def _trend(law: PowerLaw) -> Trend:
    return Trend.of(fitting.moving_exponents(law[_spaced(len(law))], 2))


def _spaced(count: int) -> slice:
    """Levels a tenth of the series apart, up to the last: close ones would magnify rounding."""
    stride = max(1, (count + 5) // 10)
    return slice((count - 1) % stride, None, stride)


def _estimate(readings: Sequence[Reading | None], method: str) -> Estimate:
    found = [reading for reading in readings if reading is not None]
    if not found:
        return Estimate()
    mean = blend(found, scatter_as="x")  # the roads to one exponent differ in their x
    return Estimate.of(mean.value, mean.parts, method)


def _method(roads: Sequence[str], readings: Sequence[Reading | None]) -> str:
    taken = [road for road, reading in zip(roads, readings, strict=True) if reading is not None]
    return f"the trend of the local exponents from {', '.join(taken)}"
