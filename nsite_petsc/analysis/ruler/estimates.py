"""The limit from the trend of the crossings, and the exponents from local ones at that limit.

The constants were set on half of the models of `benchmarks/calibration`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ...arrays import Floats
from ..anomaly.extrapolation import Reading
from ..results import Crossing, ErrorParts, Estimate, TrendPoint
from .crossings import local_exponent
from .interpolation import Rulers

KEPT = 4  # crossings: three fix a power law, and the fourth shows how sure it is
SPACED_FROM = 18  # n from which successive crossings are so close that their rounding tells
POWERS = (1.5, 4.0)  # of the length, with which the crossings may approach the limit
DOUBTED_SHARE = 0.4  # of the way that they have still to go
SETTLED_DRIFT = 0.1  # below which the extrapolation takes out most of a correction
LIMIT_PER_DRIFT, EXPONENT_PER_DRIFT = 0.6, 0.7
FITTED_FROM = 0.7  # of the last length: the local exponents that are extrapolated
TAKEN_SHARE = 0.6  # of a 1 / length correction, since most corrections die faster
NATURAL_CORRECTION = 0.08  # over the length: what a flat trend may hide
NATURAL_RATIO_CORRECTION = 0.1  # the same for beta / nu_perp, whose trend is the first to turn

Formula = Callable[[Callable[[str], float]], float]  # of the local exponents, by quantity


class Ruled:
    """Successive levels with rulers, up to the last of a run."""

    def __init__(self, levels: Sequence[Rulers], conserves: bool) -> None:
        self._pairs = [(a, b) for a, b in pairwise(levels) if b.n == a.n + 1]
        self._last, self._conserves = levels[-1], conserves

    def drift(self, control: float) -> float:
        """How far from scaling the last levels are: 0 in scaling, and NaN if that is unknown.

        It is the larger relative change, for a factor e in length, of two things that scaling holds
        fixed: the length that a site adds, and the local nu_perp.
        """
        pairs = self._pairs[-3:]
        if len(pairs) < 3 or pairs[-1][1] is not self._last:
            return math.nan
        lengths = np.exp([[level.log("length", control) for level in pair] for pair in pairs])
        local = [local_exponent(*pair, "response", control) for pair in pairs]
        with np.errstate(all="ignore"):
            steady = np.log(np.array([lengths[:, 1] - lengths[:, 0], local]))
            return float(np.max(abs(np.diff(steady) / np.diff(np.log(lengths.mean(axis=1))))))

    def limit(self, crossings: Sequence[Crossing]) -> Reading:
        """From the last KEPT crossings, or from every second one."""
        last, spaced = crossings[-1].n, crossings[::-2][:KEPT][::-1]
        is_whole = [last - c.n for c in spaced[::-1]] == list(range(0, 2 * KEPT, 2))
        kept = spaced if last >= SPACED_FROM and is_whole else crossings[-KEPT:]
        lengths, controls = np.array([(c.size, c.control) for c in kept]).T
        steps = np.diff(controls)
        shift = math.exp(self._last.log("shift", controls[-1]))
        hidden = LIMIT_PER_DRIFT * _unremoved(self.drift(controls[-1])) * shift
        is_regular = (steps[1:] * steps[:-1] > 0).all() and (np.diff(abs(steps)) < 0).all()
        if not (is_regular and (np.diff(lengths) > 0).all()):
            to_come = max(
                np.ptp(controls[1:]), abs(steps[-1]) * last / (last - kept[-2].n) / POWERS[0]
            )
            return Reading(float(controls[-1]), ErrorParts(float(to_come), hidden))
        before, value = (_power_law_end(lengths[i : i + 3], controls[i : i + 3]) for i in (0, 1))
        # A fast correction can rule the steps and hide the slowest, that of order 1 / length.
        slowest = 1 + local_exponent(*self._pairs[-1], "response", controls[-1])
        others = [before, *(_series_end(lengths, controls, slowest, terms) for terms in (2, 3))]
        doubt = max(DOUBTED_SHARE * abs(value - controls[-1]), *(abs(value - o) for o in others))
        return Reading(value, ErrorParts(float(doubt), hidden))

    def roads(self, control: float) -> dict[str, list[tuple[TrendPoint, ...]]]:
        """The local values of each exponent, along one road or two."""

        def trend(formula: Formula) -> tuple[TrendPoint, ...]:
            values = {b.n: formula(partial(_exponent, a, b, control)) for a, b in self._pairs}
            return tuple(
                TrendPoint(n, value) for n, value in values.items() if math.isfinite(value)
            )

        def times_nu_perp(formula: Formula) -> Formula:
            return lambda of: formula(of) / of("response")

        dynamic: list[Formula] = [lambda of: -of("eigenvalue")]
        if self._conserves:
            dynamic.append(lambda of: 2 - of("diffusion"))
        return {
            "beta": [
                trend(lambda of: -of("rho") / of("response")),
                trend(lambda of: of("rho") / of("shift")),
            ],
            "nu_parallel": [trend(times_nu_perp(z)) for z in dynamic],
            "nu_perp": [trend(lambda of: 1 / of("response")), trend(lambda of: -1 / of("shift"))],
            "beta_over_nu_perp": [trend(lambda of: -of("rho"))],
            "z": [trend(z) for z in dynamic],
        }

    def exponents(self, limit: float, error: float) -> dict[str, Estimate]:
        central = self._readings(limit)
        moved = [self._readings(limit + sign * error) for sign in (1, -1) if error]
        estimates = {}
        for name, roads in self.roads(limit).items():
            estimate = Estimate()
            if reading := central[name]:
                others = [abs(o.value - reading.value) for other in moved if (o := other[name])]
                if others or not error:
                    parts = replace(reading.parts, critical_value=max(others, default=0.0))
                    estimate = Estimate.of(reading.value, parts, _METHODS[name])
            estimates[name] = replace(estimate, trend=roads[0])
        return estimates

    def _extrapolated(
        self, trend: Sequence[TrendPoint], control: float, natural: float
    ) -> Reading | None:
        by_n = {level.n: level for _, level in self._pairs}
        if len(trend) < 3 or trend[-1].n < self._last.n - 1:
            return None
        lengths = np.exp([by_n[point.n].log("length", control) for point in trend])
        count = max(3, int(np.sum(lengths > FITTED_FROM * lengths[-1])))
        inverse, values = 1 / lengths[-count:], np.array([point.value for point in trend[-count:]])
        if not np.isfinite(inverse).all():
            return None
        line = np.polyfit(inverse, values, 1)
        correction = -TAKEN_SHARE * line[0] * inverse[-1]
        value = float(np.polyval(line, inverse[-1]) + correction)
        scatter = np.ptp(values - np.polyval(line, inverse))
        hidden = math.hypot(
            natural * inverse[-1], EXPONENT_PER_DRIFT * _unremoved(self.drift(control))
        )
        if not math.isfinite(hidden):
            return None
        return Reading(value, ErrorParts(math.hypot(correction, scatter), hidden * abs(value)))

    def _readings(self, control: float) -> dict[str, Reading | None]:
        """Along the first road. A gap to the second, beyond its own drift, is an error."""
        readings: dict[str, Reading | None] = {}
        for name, roads in self.roads(control).items():
            natural = (
                NATURAL_RATIO_CORRECTION if name == "beta_over_nu_perp" else NATURAL_CORRECTION
            )
            first, *others = (self._extrapolated(road, control, natural) for road in roads)
            for other in others:
                if first and other:
                    gap = max(abs(other.value - first.value) - other.parts.n_range, 0.0)
                    first = Reading(first.value, replace(first.parts, x=gap / 2))
            readings[name] = first
        return readings


_METHODS = {
    "beta": "rho and its response to the control, against the correlation length",
    "nu_parallel": "the slowest eigenvalue and rho's response, against the correlation length",
    "nu_perp": "rho's response to the control, against the correlation length",
    "beta_over_nu_perp": "rho against the correlation length",
    "z": "the slowest eigenvalue against the correlation length",
}


def _exponent(first: Rulers, second: Rulers, control: float, name: str) -> float:
    return local_exponent(first, second, name, control) or math.nan


def _unremoved(drift: float) -> float:
    return drift * min(drift / SETTLED_DRIFT, 1.0)


def _series_end(lengths: Floats, controls: Floats, power: float, terms: int) -> float:
    """The limit of c + length^-power (a + b / length^2 + ...) through the last points."""
    scaled = lengths[-terms - 1 :, np.newaxis] / lengths[-1]
    powers = np.append(0, power + 2 * np.arange(terms))
    return float(np.linalg.lstsq(scaled**-powers, controls[-terms - 1 :], rcond=None)[0][0])


def _power_law_end(lengths: Floats, controls: Floats) -> float:
    """The limit of c + a length^-power through three points, with the power held within POWERS."""

    def misfit(power: float) -> float:
        falls = np.diff(lengths**-power)
        return float(
            falls[1] / falls[0] - (controls[2] - controls[1]) / (controls[1] - controls[0])
        )

    low, high = POWERS
    power = low if misfit(low) < 0 else high if misfit(high) > 0 else brentq(misfit, low, high)
    return float(
        controls[2] + (controls[2] - controls[1]) / ((lengths[2] / lengths[1]) ** power - 1)
    )
