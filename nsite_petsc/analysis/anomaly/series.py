"""Which levels a fit may use, and whether their critical values behave like a power law."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...models.notation.numbers import whole_number
from ...storage.records import LevelRecord

RESOLUTION = 1e-6  # critical values that agree to this relative precision count as equal
FEWEST_LEVELS = 4  # three fix a power law and its limit; the fourth shows how far off that is
FEWEST_AFTER_IRREGULAR = 6  # among irregular levels, a few may line up by chance


@dataclass(frozen=True)
class Series:
    """Levels whose critical values move one way, in shrinking steps."""

    levels: tuple[LevelRecord, ...]

    @property
    def ns(self) -> Floats:
        return np.array([level.n for level in self.levels], dtype=float)

    @property
    def critical_values(self) -> Floats:
        return np.array([level.critical_value for level in self.levels])

    @property
    def direction(self) -> int:
        """+1 if the critical values rise towards their limit, else -1."""
        first, last = self.levels[0], self.levels[-1]
        if first is last:
            return last.active_side  # an approximation usually overrates the active phase
        return 1 if last.critical_value > first.critical_value else -1

    def shift(self, level: LevelRecord, limit: float) -> float:
        """Delta_n: positive for a level that has not passed the limit."""
        return self.direction * (limit - level.critical_value)


def select_levels(
    levels: Sequence[LevelRecord], n_min: int | None, n_max: int | None
) -> tuple[LevelRecord, ...]:
    low = 1 if n_min is None else whole_number(n_min, "n_min")
    high = math.inf if n_max is None else whole_number(n_max, "n_max")
    if low > high:
        raise InputError(f"n_min = {n_min} is above n_max = {n_max}: swap or widen them")
    chosen = tuple(level for level in levels if low <= level.n <= high)
    if levels and not chosen:
        raise InputError(
            f"no saved level lies in the range of n: the run has n = {levels[0].n} to "
            f"{levels[-1].n}, so choose n_min and n_max to overlap that"
        )
    return chosen


def settled_levels(levels: Sequence[LevelRecord]) -> tuple[LevelRecord, ...]:
    """The last levels, if two or more of them share one critical value."""
    count = 0
    for level in reversed(levels):
        if not math.isclose(level.critical_value, levels[-1].critical_value, rel_tol=RESOLUTION):
            break
        count += 1
    return tuple(levels[-count:]) if count > 1 else ()


def regular_series(levels: Sequence[LevelRecord]) -> Series:
    """The longest regular run of levels up to the last: all n, or else every second n."""
    every = _regular_tail(levels)
    alternate = _regular_tail([level for level in levels if (levels[-1].n - level.n) % 2 == 0])
    oscillates = len(every) < min(FEWEST_AFTER_IRREGULAR, len(alternate))
    return Series(alternate if oscillates else every)


def _regular_tail(levels: Sequence[LevelRecord]) -> tuple[LevelRecord, ...]:
    whole = Series(tuple(levels))
    steps = np.diff(whole.critical_values) / np.diff(whole.ns)
    first = max(len(steps) - 1, 0)
    while first > 0 and steps[first] != 0 and steps[first - 1] / steps[first] > 1:
        first -= 1
    return whole.levels[first:]
