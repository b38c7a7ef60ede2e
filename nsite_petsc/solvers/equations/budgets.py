"""The conditions that a `census` adds to the residual, for the charges that change slowly.

Each adds ln(made / destroyed) times the charge's tilt, which speeds the slow motion up in its own
direction. It vanishes at a root of F, and summing the rows with the charge shows that it makes no
other root.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ..settings import NEWTON
from ..statistics.census import counted_charges
from .level import Level


class Budgets:
    """Of the charges that are slow in the state `p`. `anchor` is that of a `Pull`."""

    def __init__(self, level: Level, p: Floats, control: float, anchor: Floats | None) -> None:
        self._level = level
        charges, changes = counted_charges(level.context.model, control)
        self.count = 0
        if not len(charges):
            return
        census = level.census
        census.read(level.multiplicity * p)
        frequencies = census.rates(control) * census.chances
        made, destroyed = (np.maximum(sign * changes, 0) @ frequencies for sign in (1, -1))
        is_slow = made + destroyed < NEWTON.delicate_share * frequencies.sum()
        is_slow &= (np.minimum(made, destroyed) > 0) | (anchor is not None)
        if not is_slow.any():
            return
        codes = level.windows.codes(level.rows)
        densities, sides = [], []
        for charge, change in zip(charges[is_slow], changes[is_slow], strict=True):
            density = level.windows.mean_over_positions(codes, charge, 1)
            if (
                level.total(p * density) > charge.max() / 2
            ):  # count the holes, which keeps the digits
                density, change = (
                    level.windows.mean_over_positions(codes, charge.max() - charge, 1),
                    -change,
                )
            densities.append(density)
            sides.append([np.maximum(change, 0), np.maximum(-change, 0)])
        self.count, self._densities = len(densities), np.array(densities)
        self._sides = np.array(sides).transpose(1, 0, 2)  # made or destroyed, charge, rule
        self._anchored = np.zeros(self.count) if anchor is None else self._means(anchor)
        self.tilts = NEWTON.tilt * level.n * (self._densities - self._means(p)[:, np.newaxis])

    def residual(self, p: Floats, control: float, pull: float) -> Floats:
        census = self._level.census
        census.read(shares := self._level.multiplicity * p)
        self._shares, self._control, self._pull = shares, control, pull
        self._frequencies = census.rates(control) * census.chances
        self._pulled = np.array([self._anchored, self._means(p)])
        self._totals = self._sides @ self._frequencies + pull * self._pulled
        return np.log(self._totals[0] / self._totals[1]) @ self.tilts

    def gradients(self) -> Iterator[Floats]:
        """Of each condition by x, at the last residual."""
        for i in range(self.count):
            made, destroyed = self._totals[:, i]
            amounts = (self._sides[0, i] / made - self._sides[1, i] / destroyed) * self._frequencies
            gradient = self._level.census.gradient(amounts)
            gradient -= self._pull / destroyed * self._shares * self._densities[i]
            yield gradient - self._level.team.total(gradient.sum()) * self._shares

    def control_derivative(self) -> Floats:
        census = self._level.census
        return self._change(self._sides @ (census.rate_derivatives(self._control) * census.chances))

    def pull_derivative(self) -> Floats:
        return self._change(self._pulled)

    def source_derivative(self, source: Floats) -> Floats:
        """For a `source` that is added to F."""
        return self._change(np.array([self._means(source), np.zeros(self.count)]))

    def _change(self, of_totals: Floats) -> Floats:
        made, destroyed = of_totals / self._totals
        return (made - destroyed) @ self.tilts

    def _means(self, p: Floats) -> Floats:
        return self._level.team.sum(self._densities @ (self._level.multiplicity * p))
