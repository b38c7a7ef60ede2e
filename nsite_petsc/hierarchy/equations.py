"""F = gain - loss and its Jacobian, by following each row's recipe (see `stencil`).

The closure divides by the sum over the *outside* site, P(a | w) = P(a w) / sum_b P(b w). The paper
divides by the mean of the two marginals of w. That is the same on a true distribution, but off one
it gives Newton's method false roots, which this choice damps.

Gain and loss are kept apart: both are sums of positive terms, so their ratio is exact to rounding
however small P is.
"""

import numpy as np

from ..arrays import Floats, Integers, unsigned
from ..runtime.compiled import kernel_in_order
from .stencil import Stencil

Layout = tuple[Integers, ...]  # own starts and columns, ghost starts and columns, recipes
_ONE, _TWO = np.uint64(1), np.uint64(2)
_TINY = 1e-300  # turns the closure's 0/0 on impossible windows into 0


def fluxes(
    stencil: Stencil, weights: Floats, own: Floats, ghost: Floats, divisors: Floats | None = None
) -> tuple[Floats, Floats]:
    """The rates at which each window gains and loses probability.

    `divisors`, one for each of the stencil's conditions, replace the closure's own.
    """
    flows = np.empty((2, len(own)))
    layout, divisors = _layout(stencil), np.empty(0) if divisors is None else divisors
    _fluxes(layout, stencil.most_reads, _states(weights), weights, own, ghost, divisors, flows)
    return flows[0], flows[1]


def fill_jacobian(
    stencil: Stencil,
    weights: Floats,
    own: Floats,
    ghost: Floats,
    scales: tuple[Floats, Floats],
    values: tuple[Floats, Floats],
) -> None:
    """Write scales[0] d gain / d ln P - scales[1] d loss / d ln P into the own and ghost values."""
    layout = _layout(stencil)
    _jacobian(layout, stencil.most_reads, _states(weights), weights, own, ghost, *scales, *values)


def _layout(stencil: Stencil) -> Layout:
    where = stencil.sparsity
    indices = (where.own_starts, where.own_columns, where.ghost_starts, where.ghost_columns)
    return (*map(unsigned, indices), stencil.recipes)


def _states(weights: Floats) -> tuple[int, ...]:
    """A tuple's length is known when Numba compiles, so loops over the states are unrolled."""
    return (0,) * weights.shape[1]


@kernel_in_order
def _fluxes(
    layout: Layout,
    most_reads: int,
    states: tuple[int, ...],
    weights: Floats,
    own: Floats,
    ghost: Floats,
    divisors: Floats,
    flows: Floats,
) -> None:
    own_starts, own_columns, ghost_starts, ghost_columns, recipes = layout
    p = np.empty(most_reads)
    at = condition = np.uint64(0)
    for row in range(len(own)):
        slot = np.uint64(0)
        for entry in range(own_starts[row], own_starts[row + 1]):
            p[slot] = own[own_columns[entry]]
            slot += _ONE
        for entry in range(ghost_starts[row], ghost_starts[row + 1]):
            p[slot] = ghost[ghost_columns[entry]]
            slot += _ONE

        for side in range(2):
            total, count = 0.0, recipes[at]
            at += _ONE
            for _ in range(count):
                total += p[recipes[at]] * weights[recipes[at + _ONE], 0]
                at += _TWO
            flows[side, row] = total
        for side in range(2):
            total, count = 0.0, recipes[at]
            at += _ONE
            for _ in range(count):
                term, factors = p[recipes[at]], recipes[at + _ONE]
                at += _TWO
                for _ in range(factors):
                    weighted, marginal = 0.0, _TINY
                    for state in range(len(states)):
                        probability = p[recipes[at + np.uint64(1 + state)]]
                        weighted += weights[recipes[at], state] * probability
                        marginal += probability
                    if len(divisors):
                        marginal = divisors[condition] + _TINY
                        condition += _ONE
                    term *= weighted / marginal
                    at += np.uint64(1 + len(states))
                total += term
            flows[side, row] += total


@kernel_in_order
def _jacobian(
    layout: Layout,
    most_reads: int,
    states: tuple[int, ...],
    weights: Floats,
    own: Floats,
    ghost: Floats,
    gain_scale: Floats,
    loss_scale: Floats,
    own_values: Floats,
    ghost_values: Floats,
) -> None:
    own_starts, own_columns, ghost_starts, ghost_columns, recipes = layout
    p, derivative = np.empty(most_reads), np.zeros(most_reads)
    means, inverse_marginals = np.empty(most_reads), np.empty(most_reads)
    stride = np.uint64(1 + len(states))
    at = np.uint64(0)
    for row in range(len(own)):
        slot = np.uint64(0)
        for entry in range(own_starts[row], own_starts[row + 1]):
            p[slot] = own[own_columns[entry]]
            slot += _ONE
        for entry in range(ghost_starts[row], ghost_starts[row + 1]):
            p[slot] = ghost[ghost_columns[entry]]
            slot += _ONE

        scales = (gain_scale[row], -loss_scale[row])
        for scale in scales:
            count = recipes[at]
            at += _ONE
            for _ in range(count):
                derivative[recipes[at]] += scale * weights[recipes[at + _ONE], 0]
                at += _TWO
        for scale in scales:
            count = recipes[at]
            at += _ONE
            for _ in range(count):
                source, factors = recipes[at], recipes[at + _ONE]
                at += _TWO
                product = scale
                for factor in range(factors):
                    start = at + np.uint64(factor) * stride
                    weighted, marginal = 0.0, _TINY
                    for state in range(len(states)):
                        probability = p[recipes[start + np.uint64(1 + state)]]
                        weighted += weights[recipes[start], state] * probability
                        marginal += probability
                    inverse_marginals[factor] = 1 / marginal
                    means[factor] = weighted * inverse_marginals[factor]
                    product *= means[factor]
                derivative[source] += product
                for factor in range(factors):
                    # d mean / d P(a w) = (weight[a] - mean) / marginal
                    others = scale * (p[source] * inverse_marginals[factor])
                    for other in range(factors):
                        if other != factor:
                            others *= means[other]
                    for state in range(len(states)):
                        excess = weights[recipes[at], state] - means[factor]
                        derivative[recipes[at + np.uint64(1 + state)]] += others * excess
                    at += stride

        slot = np.uint64(0)
        for entry in range(own_starts[row], own_starts[row + 1]):
            own_values[entry] = derivative[slot] * p[slot]
            derivative[slot] = 0.0
            slot += _ONE
        for entry in range(ghost_starts[row], ghost_starts[row + 1]):
            ghost_values[entry] = derivative[slot] * p[slot]
            derivative[slot] = 0.0
            slot += _ONE
