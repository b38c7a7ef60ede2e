"""From effective values at finite n to a value at infinity, with a systematic error.

A trend is read in two ways: as its last value, and as the end of a straight line through its last
two. Each reading has an error that comes from its own drift with n. The readings are averaged with
weights 1 / error ** 2, so a smooth trend is extrapolated and an erratic one is not.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from ...arrays import Floats
from ..results import ErrorParts, Fit

KEPT = 4  # effective values: enough to see whether the extrapolation itself still drifts
SLOWEST_CORRECTION = 0.5  # the one assumption: corrections to scaling die at least as n ** -0.5


@dataclass(frozen=True)
class Trend:
    """Effective values. A correction n ** -omega puts them off by n ** -(power + omega)."""

    ns: Floats
    values: Floats
    power: float = 0.0
    has_turned: bool = False  # in the upper half of n, so that no one correction describes it

    @classmethod
    def of(cls, fits: Sequence[Fit], power: float = 0.0) -> "Trend":
        ns = np.sqrt([fit.n_min * fit.n_max for fit in fits[-KEPT:]])
        steps = np.diff([fit.value for fit in fits if 2 * fit.n_max > fits[-1].n_max])
        has_turned = bool((steps > 0).any() and (steps < 0).any())
        return cls(ns, np.array([fit.value for fit in fits[-KEPT:]]), power, has_turned)

    def __len__(self) -> int:
        return len(self.ns)

    def extrapolated(self) -> "Trend":
        """Without the 1 / n correction, which any choice of the origin of n brings."""
        growth = (self.ns[1:] / self.ns[:-1]) ** (self.power + 1)
        return Trend(self.ns[1:], self.values[1:] + np.diff(self.values) / (growth - 1), self.power)

    def drift_to_come(self, omega: float) -> float:
        """How far the values have yet to go, judged by their spread, and at least that spread."""
        growth = (self.ns[-1] / self.ns[0]) ** (self.power + omega)
        return float(np.ptp(self.values) / min(growth - 1, 1))


@dataclass(frozen=True)
class Variation:
    """A trend before and after a choice that should not matter, and the error that it feeds."""

    part: str
    before: Trend
    after: Trend


@dataclass(frozen=True)
class Reading:
    value: float
    parts: ErrorParts


def read_trend(trend: Trend, variations: Sequence[Variation]) -> Reading | None:
    if len(trend) < 2:
        return None
    if len(trend) < KEPT:  # nothing tests the 1 / n law, so allow for the slowest
        return _read(trend, variations, lambda same: same, SLOWEST_CORRECTION)
    plain = _read(trend, variations, lambda same: same, omega=1)
    if trend.has_turned:
        return plain
    extrapolated = _read(trend, variations, Trend.extrapolated, SLOWEST_CORRECTION)
    return blend([plain, extrapolated], scatter_as="form")


def blend(readings: Sequence[Reading], scatter_as: str) -> Reading:
    """The weighted mean. Systematic errors do not average out, and disagreement adds to them."""
    weights = np.array([max(reading.parts.total, 1e-15) ** -2 for reading in readings])
    weights /= weights.sum()
    values = np.array([reading.value for reading in readings])
    value = float(weights @ values)
    parts = ErrorParts(*map(float, weights @ [astuple(reading.parts) for reading in readings]))
    widened = float(np.sqrt(getattr(parts, scatter_as) ** 2 + weights @ (values - value) ** 2))
    return Reading(value, replace(parts, **{scatter_as: widened}))


def _read(
    trend: Trend, variations: Sequence[Variation], form: Callable[[Trend], Trend], omega: float
) -> Reading:
    parts = {"n_range": form(trend).drift_to_come(omega)}
    for variation in variations:
        before, after = form(variation.before), form(variation.after)
        if len(before) and len(after):
            moved = float(abs(after.values[-1] - before.values[-1]))
            parts[variation.part] = max(moved, parts.get(variation.part, 0))
    return Reading(float(form(trend).values[-1]), ErrorParts(**parts))
