"""Two-point functions of a state, from its `chain`, and how they change along a branch."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from ...arrays import Complexes, Floats, irregular
from ...engine import EigenProblem
from ...errors import ConvergenceError, InputError
from ..context import Context
from ..settings import CHAIN
from .chain import Chain, Layout, narrowed, widened


class Decorrelation:
    """The chain's second eigenvalue mu, which gives the length -1 / ln |mu|.

    It is found from a power of the step, which saves most of the orthogonalisation.
    """

    def __init__(self, chain: Chain, tolerance: float = CHAIN.tolerance) -> None:
        self._chain, self._tolerance = chain, tolerance
        self._team, self._root = chain.layout.context.team, np.sqrt(chain.stationary)
        self._inverse_root = chain.per_word(self._root)
        for self._power in (CHAIN.power, 1):
            self._value, self._right = self._largest(lambda y: self._forward(chain, y))
            if abs(self._value) > CHAIN.least_power:
                break
        modulus = abs(self._value) ** (1 / self._power)
        if modulus > np.exp(-1 / CHAIN.longest):
            raise InputError(
                f"this state is periodic, or correlated over more than {CHAIN.longest:,.0f} sites; "
                "use the probability of a pattern with wildcards instead"
            )
        self.length = float(-1 / np.log(modulus)) if modulus > CHAIN.forgotten else 0.0

    def change(self, before: Chain, after: Chain) -> float:
        """Of ln length between two chains that lie close by, on either side."""
        value, left = self._largest(self._backward)
        if not abs(value - self._value) < CHAIN.same_value * abs(value):
            raise ConvergenceError("two correlation lengths are equal")

        def difference(part: Floats) -> Floats:
            return self._forward(after, part) - self._forward(before, part)

        moved: Any = difference(self._right.real)
        if value.imag:
            moved = moved + 1j * difference(self._right.imag)
        ratio = self._dot(left, moved) / self._dot(left, self._right) / self._value
        return self.length * ratio.real / self._power

    def _forward(self, chain: Chain, y: Floats) -> Floats:
        message = y * self._root
        message -= self._team.total(message.sum()) * self._chain.stationary
        for _ in range(self._power):
            message = chain.step.product(message)
        return message * self._inverse_root

    def _backward(self, y: Floats) -> Floats:
        chain, function = self._chain, y * self._inverse_root
        for _ in range(self._power):
            function = chain.step.transposed(function)
        return (function - self._team.total(np.dot(function, chain.stationary))) * self._root

    def _largest(self, product: Callable[[Floats], Floats]) -> tuple[complex, Complexes]:
        layout = self._chain.layout
        layout.context.heartbeat()
        start = irregular(layout.words)
        problem = EigenProblem(
            product,
            layout.size,
            start,
            1,
            self._tolerance,
            least_basis=CHAIN.basis,
            by_modulus=True,
        )
        value, vector = layout.context.engine.eigenpairs(problem)[0]
        return (value, vector) if value.imag >= 0 else (value.conjugate(), vector.conj())

    def _dot(self, first: Complexes, second: Complexes | int) -> complex:
        own = (first * second).sum()
        return complex(*self._team.sum([own.real, own.imag]))


def two_point(
    context: Context, n: int, p: Floats, pattern: str | None, distance: int
) -> tuple[float, Floats, float]:
    """Of a pattern, or of a site's value: its mean, its `covariances`, and the chain's length."""
    memory, p = narrowed(context, n, p)
    sites, p = widened(context, memory, p, max(2, len(pattern or "")))
    with Layout(context, sites) as layout:
        chain = Chain(layout, p)
        function = np.arange(float(layout.states)) if pattern is None else layout.shows(pattern)
        if sites == memory or memory == 1:
            length = Decorrelation(chain).length if memory > 1 else 0.0
        else:
            length = two_point(context, sites, p, None, 0)[2]
        return chain.mean(function), covariances(chain, function, distance, CHAIN.tolerance), length


def covariances(chain: Chain, function: Floats, least: int, tolerance: float) -> Floats:
    """From distance 0 to `least`, and on until the rest is below `tolerance` times the variance."""
    found: list[float] = []
    for value, bound in islice(chain.covariances(function), least + CHAIN.most_steps):
        found.append(value)
        if not bound > tolerance * found[0]:
            if len(found) > least:
                return np.array(found)
        elif len(found) % CHAIN.basis == 0:
            chain.layout.context.heartbeat()
    raise ConvergenceError("the correlations do not die out")


def structure_factor(series: Floats, wave_numbers: Floats) -> Floats:
    """The sum of C(r) exp(i k r) over all r, from C(0), C(1) and so on."""
    distances = np.arange(len(series))
    return np.array([2 * series @ np.cos(k * distances) - series[0] for k in wave_numbers])
