"""The quantities that scale as a power of the shift Delta_n, for one choice of the limit."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...storage.records import LevelRecord
from ..curve import Curve
from .series import Series

SLOW_MODE_X = 0.25

# (distance from the critical value, rate / distance): the main measurement, then any second one
Amplitudes = list[tuple[float, float]]
Measurement = Callable[[LevelRecord], Amplitudes]


def gamma_amplitudes(level: LevelRecord) -> Amplitudes:
    return [(decay.distance, decay.gamma / decay.distance) for decay in level.decays]


def slow_mode_amplitudes(level: LevelRecord) -> Amplitudes:
    return [
        (modes.distance, -modes.eigenvalues[0][0] / modes.distance)
        for modes in level.slow_modes
        if modes.eigenvalues
    ]


@dataclass(frozen=True)
class PowerLaw:
    """Values that should go as Delta_n ** (exponent - offset), by rising n."""

    ns: Floats
    shifts: Floats
    values: Floats
    offset: float

    def __len__(self) -> int:
        return len(self.ns)

    def __getitem__(self, part: slice) -> "PowerLaw":
        return PowerLaw(self.ns[part], self.shifts[part], self.values[part], self.offset)


@dataclass(frozen=True)
class Observables:
    """The levels of a series, read at fixed x = (control - critical value) / Delta_n."""

    series: Series
    curves: dict[int, Curve]
    limit: float

    def shift(self, level: LevelRecord) -> float:
        return self.series.shift(level, self.limit)

    def control(self, level: LevelRecord, x: float) -> float:
        return level.critical_value + level.active_side * x * self.shift(level)

    def slope(self, level: LevelRecord, x: float) -> float | None:
        """|d rho / d control|, so that it has a logarithm whichever side is active."""
        slope = self.curves[level.n].slope(self.control(level, x))
        return None if slope is None else abs(slope)

    def rho(self, level: LevelRecord, x: float) -> float | None:
        return self.curves[level.n].rho(self.control(level, x))

    def inverse_sizes(self) -> PowerLaw:
        """1 / n, which goes as Delta_n ** nu_perp."""
        return self._collect((1 / level.n for level in self.series.levels), offset=0)

    def slopes(self, x: float) -> PowerLaw:
        return self._collect((self.slope(level, x) for level in self.series.levels), offset=1)

    def rhos_at_limit(self) -> PowerLaw:
        rhos = (self.curves[level.n].rho(self.limit) for level in self.series.levels)
        return self._collect(rhos, offset=0)

    def amplitudes(self, measured: Measurement, x: float, *, borrow: bool = True) -> PowerLaw:
        """Rate amplitudes moved to a common |x|, along the power law through two measurements.

        A level with one measurement borrows that power from the largest level with two, or,
        without `borrow`, is left out.
        """
        usable = [[m for m in measured(level) if m[1] > 0] for level in self.series.levels]
        powers = [_power(pair) for pair in usable]
        borrowed = next((power for power in reversed(powers) if power is not None), 0.0)
        moved: list[float | None] = []
        for level, found, power in zip(self.series.levels, usable, powers, strict=True):
            if not found or (power is None and not borrow):
                moved.append(None)
                continue
            distance, amplitude = found[0]
            stretch = abs(x) * self.shift(level) / distance
            moved.append(amplitude * stretch ** (borrowed if power is None else power))
        return self._collect(moved, offset=1)

    def _collect(self, values: Iterable[float | None], offset: float) -> PowerLaw:
        rows = [
            (level.n, self.shift(level), value)
            for level, value in zip(self.series.levels, values, strict=True)
            if value is not None
        ]
        ns, shifts, found = np.array(rows, dtype=float).reshape(-1, 3).T
        return PowerLaw(ns, shifts, found, offset)


def _power(amplitudes: Amplitudes) -> float | None:
    """d ln amplitude / d ln distance, if there are two measurements."""
    if len(amplitudes) < 2 or amplitudes[0][0] == amplitudes[1][0]:
        return None
    (near, first), (far, second) = amplitudes[:2]
    return math.log(second / first) / math.log(far / near)
