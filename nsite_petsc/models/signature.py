"""A description of the dynamics that does not depend on how the moves were written.

A rule is a change of a few sites in some surroundings. The same dynamics can be split into
rules, padded with bystanders and spelled in many ways, but the mean rate of each change in
random surroundings is the same for them all. That mean is a polynomial in the odds of the
surroundings, so at generic odds, and generic values of the control, it tells dynamics apart.

Fingerprints are made from these numbers: changing any constant here disowns saved results.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from .notation.moves import Rule, Transition
from .notation.rates import Rate

# On several scales, since a rate such as sqrt(1 - p) is not defined everywhere.
GENERIC_CONTROLS = (0.0137035999, 0.5772156649, 2.6854520011, 137.0359990841, -0.6180339887)
ROUNDING = 1e-12

Samples = Mapping[Rate, Sequence[float]]
Signature = dict[Transition, list[float]]


def sample_rates(rates: Iterable[Rate], parameters: Mapping[str, float], control: str) -> Samples:
    """Each rate at the generic values of the control, and last at its present value."""
    points = [*({**parameters, control: value} for value in GENERIC_CONTROLS), parameters]
    return {rate: [rate.value(point) for point in points] for rate in set(rates)}


def vanishes(sample: Sequence[float]) -> bool:
    return 0 in sample and all(value == 0 or math.isnan(value) for value in sample)


def signature(rules: Iterable[Rule], samples: Samples, states: int) -> Signature:
    """The mean rate of each change, at each sampled value of the control."""
    terms = defaultdict(list)
    for rule in rules:
        changed = [site for site, old in enumerate(rule.before) if old != rule.after[site]]
        core = slice(changed[0], changed[-1] + 1)
        chance = math.prod(
            _odds(site - core.start, states)[state]
            for site, state in enumerate(rule.before)
            if not core.start <= site < core.stop
        )
        terms[rule.before[core], rule.after[core]].append([chance * r for r in samples[rule.rate]])
    return {
        change: [_total(column) for column in zip(*rows, strict=True)]
        for change, rows in sorted(terms.items())
    }


def is_mirror_symmetric(rules: Sequence[Rule], samples: Samples, states: int) -> bool:
    reflected = [Rule(rule.before[::-1], rule.after[::-1], rule.rate) for rule in rules]
    own, mirror = signature(rules, samples, states), signature(reflected, samples, states)
    return own.keys() == mirror.keys() and all(
        math.isclose(a, b, rel_tol=ROUNDING) or (math.isnan(a) and math.isnan(b))
        for change in own
        for a, b in zip(own[change], mirror[change], strict=True)
    )


def _total(terms: Sequence[float]) -> float:
    try:
        return math.fsum(terms)
    except (OverflowError, ValueError):
        return math.nan


@cache
def _odds(offset: int, states: int) -> list[float]:
    """Arbitrary but fixed probabilities for the site at `offset` from a change."""
    digests = [hashlib.sha256(f"{offset} {state}".encode()).digest() for state in range(states)]
    weights = [2**48 + int.from_bytes(digest[:6], "big") for digest in digests]
    return [weight / sum(weights) for weight in weights]
