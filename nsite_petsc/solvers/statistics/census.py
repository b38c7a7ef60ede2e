"""How fast each kind of particle is made and destroyed, from the moves that do it and no others.

Hopping changes no count, yet it can make up all but 1e-7 of a window's gain and loss. The slow
moves that decide the state then drown in rounding, and Krylov methods stall. Here the hops never
enter, so `balance` can add ln(made / destroyed) as a condition that is as sharp as any other.
"""

from functools import lru_cache

import numpy as np

from ...arrays import Floats, Integers
from ...hierarchy.windows import Windows
from ...models import Model
from ...models.axis import rates_at
from ...models.conservation import conserved_densities
from ..context import Context
from ..settings import NEWTON
from .words import Words


class Census(Words):
    """The frequency of each rule: its `chances` are those of the rules' left sides."""

    def __init__(self, context: Context, windows: Windows) -> None:
        super().__init__(context, windows, [rule.before for rule in context.model.rules])
        self._model, self._rate_of = context.model, _rate_numbers(context.model)

    def rates(self, control: float) -> Floats:
        return rates_at(self._model, control)[self._rate_of]

    def rate_derivatives(self, control: float) -> Floats:
        model = self._model
        parameters = {**model.parameters, model.control: control}
        return np.array([rate.derivative(parameters, model.control) for rate in model.rates])[
            self._rate_of
        ]


def counted_charges(model: Model, control: float) -> tuple[Floats, Floats]:
    """Charges of the states that some rules keep and others change, and each rule's change of each.

    They are the count of each state, and whatever all the rules above a gap in the rates conserve.
    """
    if model.is_parallel:  # no rule is faster than another
        return np.empty((0, model.states)), np.empty((0, len(model.rules)))
    rates = rates_at(model, control)
    order = np.sort(rates[rates > 0])
    floors = order[1:][order[:-1] < NEWTON.delicate_share * order[1:]]
    return _counted_charges(model, tuple(tuple((rates >= floor).tolist()) for floor in floors))


@lru_cache(maxsize=64)
def _counted_charges(model: Model, groups: tuple[tuple[bool, ...], ...]) -> tuple[Floats, Floats]:
    states = model.states
    charges = {tuple(row) for row in np.eye(states, dtype=int)[1 if states == 2 else 0 :].tolist()}
    for is_fast in groups:
        pairs = zip(model.rules, _rate_numbers(model), strict=True)
        fast = tuple((rule.before, rule.after) for rule, number in pairs if is_fast[number])
        charges.update(conserved_densities(fast, states))
    table = np.array(sorted(charges), dtype=float)
    changes = np.array(
        [table[:, r.after].sum(axis=1) - table[:, r.before].sum(axis=1) for r in model.rules]
    ).T
    useful = changes.any(axis=1) & ~changes.all(axis=1)
    return table[useful], changes[useful]


@lru_cache(maxsize=64)
def _rate_numbers(model: Model) -> Integers:
    numbers = {rate: number for number, rate in enumerate(model.rates)}
    return np.array([numbers[rule.rate] for rule in model.rules])
