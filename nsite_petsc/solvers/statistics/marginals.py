"""Between n sites and n - 1: summing out an end site, and adding one by the closure."""

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Floats, Integers
from ...engine import Links, Resource
from ...hierarchy.windows import Windows
from ..context import Context
from ..equations.sector import Blocks, Sector


class Marginals(Resource):
    """The two (n-1)-site marginals, which are equal in a true distribution."""

    def __init__(self, context: Context, windows: Windows) -> None:
        self.shorter, self._context, self._windows = (
            context.windows(windows.n - 1),
            context,
            windows,
        )
        self._gather = context.engine.gather(windows.size, windows.rows(self._extended()))
        self._size = windows.size

    def destroy(self) -> None:
        self._gather.destroy()
        if "_links" in vars(self):
            self._links.destroy()

    def both(self, p: Floats) -> Floats:
        """The sums over the left site and over the right site."""
        return self._gather.fetch(p).sum(axis=1)

    def difference(self, p: Floats) -> Floats:
        left, right = self.both(p)
        return left - right

    @cached_property
    def matrix(self) -> Floats:
        """Of `difference`, for a small level on one rank."""
        left, right = self._gather.fetch(np.arange(self._size, dtype=float)).astype(int)
        matrix = np.zeros((left.shape[1], self._size))
        for sign, columns in ((1, left), (-1, right)):
            np.add.at(matrix, (np.arange(left.shape[1]), columns), sign)
        return matrix

    def mismatch(self, sector: Sector) -> Blocks:
        """`difference` in a sector, where the sum over the right site is the next window's."""
        shifts = np.repeat([0, 1], self._windows.states)
        factors = sector.factors(shifts, self._windows.sides(np.vstack(self._extended()).T))
        return Blocks([[self._links.factor((1 - 2 * shifts) * f) for f in row] for row in factors])

    @cached_property
    def _links(self) -> Links:
        rows = self._windows.rows(np.vstack(self._extended()).T)
        return Links(self._context.engine, self._size, rows)

    def _extended(self) -> Any:
        """The shorter words with a site added, as [left or right, its state, word]."""
        states, codes = self._windows.states, self.shorter.codes(self._context.rows(self.shorter))
        state = np.arange(states)[:, np.newaxis]
        return np.stack([state * states**self.shorter.n + codes, codes * states + state])


def extend(context: Context, n: int, p: Floats) -> Floats:
    """ln P on n sites from P on n - 1: P(a w b) = P(a w) P(w b) / P(w). Zeros give -inf."""
    windows, shorter = context.windows(n), context.windows(n - 1)
    states = windows.states
    codes = windows.codes(context.rows(windows))
    left, right = codes // states, codes % states ** (n - 1)

    def logarithms(source: Windows, vector: Floats, wanted: Integers) -> Floats:
        with context.engine.gather(source.size, source.rows(wanted)) as gather:
            return gather.fetch(np.log(vector, out=np.full_like(vector, -np.inf), where=vector > 0))

    with Marginals(context, shorter) as marginals:
        middle = logarithms(marginals.shorter, marginals.both(p).mean(axis=0), right // states)
    middle[np.isinf(middle)] = 0.0
    return logarithms(shorter, p, left) + logarithms(shorter, p, right) - middle
