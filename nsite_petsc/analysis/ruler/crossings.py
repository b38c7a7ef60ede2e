"""At the true critical point rho is a power of the size, so its local exponent does not change.

A *crossing* is the control at which the two local exponents of three successive levels agree.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.optimize import brentq

from ...storage.records import LevelRecord
from ..curve import Curve
from ..results import Crossing

SAMPLES = 9  # controls at which to look for a change of sign


class Sized(Protocol):
    n: int
    span: tuple[float, float] | None

    def log(self, name: str, control: float) -> float: ...


class Counted:
    """A level whose length is taken to be n, which needs only its curve."""

    def __init__(self, level: LevelRecord) -> None:
        self.n, self._curve = level.n, Curve(level)
        reach = level.curve[-1].control - level.critical_value if level.curve else 0.0
        ends = sorted(level.critical_value + share * reach for share in (0.05, 1))
        self.span = (ends[0], ends[1]) if reach else None

    def log(self, name: str, control: float) -> float:
        return math.log(self.n if name == "length" else self._curve.rho(control) or math.nan)


def local_exponent(
    first: Sized, second: Sized, name: str, control: float, size: str = "length"
) -> float:
    """d ln (quantity) / d ln size, between two levels."""
    rise, run = (second.log(key, control) - first.log(key, control) for key in (name, size))
    return rise / run if run else math.nan


def crossings(levels: Sequence[Sized], size: str = "length") -> tuple[Crossing, ...]:
    """One for each three successive levels that have one; of several, that nearest to the last."""
    found: list[Crossing] = []
    for triple in zip(levels, levels[1:], levels[2:], strict=False):
        if triple[2].n - triple[0].n == 2 and (roots := _roots(triple, size)):
            control = min(roots, key=lambda root: abs(root - found[-1].control) if found else 0)
            exponent = -local_exponent(triple[1], triple[2], "rho", control, size)
            found.append(
                Crossing(triple[2].n, control, exponent, math.exp(triple[2].log(size, control)))
            )
    return tuple(found)


def _roots(triple: Sequence[Sized], size: str) -> list[float]:
    spans = [level.span for level in triple if level.span]
    if len(spans) < 3:
        return []

    def gap(control: float) -> float:
        lower, upper = (
            local_exponent(triple[i], triple[i + 1], "rho", control, size) for i in (0, 1)
        )
        return upper - lower

    low, high = max(span[0] for span in spans), min(span[1] for span in spans)
    controls = np.linspace(low, high, SAMPLES).tolist() if low < high else []
    gaps = [gap(control) for control in controls]
    roots = []
    for i in range(len(gaps) - 1):
        if gaps[i] * gaps[i + 1] < 0:
            root = brentq(gap, controls[i], controls[i + 1], xtol=1e-13 * (high - low), disp=False)
            if abs(gap(root)) < min(abs(gaps[i]), abs(gaps[i + 1])):  # and no pole
                roots.append(float(root))
    return roots
