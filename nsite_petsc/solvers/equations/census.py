"""How fast each kind of particle is made and destroyed, from the moves that do it and no others.

Hopping changes no count, yet it can make up all but 1e-7 of a window's gain and loss. The slow
moves that decide the state then drown in rounding, and Krylov methods stall. Here the hops never
enter, so `balance` can add ln(made / destroyed) as a condition that is as sharp as any other.
"""

from functools import lru_cache

import numpy as np

from ...arrays import TINY, Floats, Integers
from ...hierarchy.windows import Windows, code_of, mirror_codes
from ...models import Model
from ...models.axis import rates_at
from ...models.conservation import conserved_densities
from ..settings import NEWTON
from .context import Context


class Census:
    """The frequency of each rule, by way of the probabilities of the words at a window's start."""

    def __init__(self, context: Context, windows: Windows) -> None:
        self._model, self._team, self._states = context.model, context.team, windows.states
        self._length = length = min(windows.n, context.model.width)
        codes, size = windows.codes(context.rows(windows)), windows.states**length
        ends = [codes // windows.states ** (windows.n - length)]
        if windows.mirror:
            ends.append(mirror_codes(windows.states, length)[codes % size])
        self._starts = [end.astype(np.min_scalar_type(size)) for end in ends]
        self._factors, self._powers = _factors(context.model, length)
        self._rate_of = _rate_numbers(context.model)

    def read(self, shares: Floats) -> None:
        """Take the state in which each row has `shares` of the probability."""
        size = self._states**self._length
        table = self._team.sum(sum(np.bincount(start, shares, size) for start in self._starts))
        table = table / len(self._starts)
        tables = [table.reshape(self._states**k, -1).sum(axis=1) for k in range(self._length + 1)]
        self._shares, self._words = shares, np.maximum(np.concatenate(tables), TINY)
        terms = self._words[self._factors]
        found = np.exp((self._powers * np.log(terms)).sum(axis=1))
        self.chances = np.where((terms > TINY).all(axis=1), found, 0.0)  # of each rule's left side

    def rates(self, control: float) -> Floats:
        return rates_at(self._model, control)[self._rate_of]

    def rate_derivatives(self, control: float) -> Floats:
        model = self._model
        parameters = {**model.parameters, model.control: control}
        return np.array([rate.derivative(parameters, model.control) for rate in model.rates])[
            self._rate_of
        ]

    def gradient(self, amounts: Floats) -> Floats:
        """By ln P, of a sum over the rules that is proportional to their `chances`."""
        by_word = np.bincount(
            self._factors.ravel(), (amounts[:, None] * self._powers).ravel(), len(self._words)
        )
        by_word = by_word / self._words
        table = by_word[:1]
        for k in range(1, self._length + 1):
            start = _offset(self._states, k)
            table = np.repeat(table, self._states) + by_word[start : start + self._states**k]
        return self._shares * sum(table[start] for start in self._starts) / len(self._starts)


def counted_charges(model: Model, control: float) -> tuple[Floats, Floats]:
    """Charges of the states that some rules keep and others change, and each rule's change of each.

    They are the count of each state, and whatever all the rules above a gap in the rates conserve.
    """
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


@lru_cache(maxsize=64)
def _factors(model: Model, length: int) -> tuple[Integers, Floats]:
    """Each rule's left side as a product of powers of words: one word, or more by the closure."""
    states, most = model.states, 2 * (model.width - length) + 1
    factors, powers = np.zeros((len(model.rules), most), int), np.zeros((len(model.rules), most))
    for i, rule in enumerate(model.rules):
        words = [(rule.before[:length], 1)]
        for start in range(1, len(rule.before) - length + 1):
            words += [
                (rule.before[start : start + length], 1),
                (rule.before[start : start + length - 1], -1),
            ]
        for j, (word, power) in enumerate(words):
            factors[i, j], powers[i, j] = _offset(states, len(word)) + code_of(word, states), power
    return factors, powers


def _offset(states: int, length: int) -> int:
    """How many words are shorter."""
    return (states**length - 1) // (states - 1)
