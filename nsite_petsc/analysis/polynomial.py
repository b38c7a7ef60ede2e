"""The polynomial through a few values and slopes, for evaluation at one point at a time.

Root finding does that some 20,000 times in an analysis. SciPy's `KroghInterpolator` gives the same
numbers, but is made for arrays and takes fifty times as long for one.
"""

from collections.abc import Sequence


class Polynomial:
    """In Newton's form. Where an abscissa comes twice in a row, the second value is the slope."""

    def __init__(self, abscissas: Sequence[float], values: Sequence[float]) -> None:
        x, given = list(map(float, abscissas)), list(map(float, values))
        column = [given[i - 1] if i and x[i] == x[i - 1] else given[i] for i in range(len(x))]
        differences = [column[0]]
        for order in range(1, len(x)):
            column = [
                (column[i + 1] - column[i]) / gap if (gap := x[i + order] - x[i]) else given[i + 1]
                for i in range(len(column) - 1)
            ]
            differences.append(column[0])
        self._terms = list(zip(x, differences, strict=True))[::-1]

    def __call__(self, x: float) -> float:
        return self._value_and_slope(x)[0]

    def derivative(self, x: float) -> float:
        return self._value_and_slope(x)[1]

    def _value_and_slope(self, x: float) -> tuple[float, float]:
        value = slope = 0.0
        for node, difference in self._terms:
            value, slope = value * (x - node) + difference, slope * (x - node) + value
        return value, slope
