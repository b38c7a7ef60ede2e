"""Whether the order parameter, once it is zero, can stay zero."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Flags
from .notation.moves import Transition, Word


@lru_cache(maxsize=64)
def can_absorb(
    transitions: tuple[Transition, ...], patterns: tuple[Word, ...], states: int
) -> bool:
    """Some configuration without `patterns` is frozen, or none of them can ever gain one."""
    if _endless_words([*patterns, *(before for before, _ in transitions)], states).any():
        return True
    quiet = _endless_words(patterns, states)
    return bool(quiet.any()) and not any(
        _occurs(word, quiet)
        for transition in transitions
        for pattern in patterns
        for word in _precursors(transition, pattern)
    )


def _endless_words(forbidden: Sequence[Word], states: int) -> Flags:
    """Which words, one axis a site, occur in an infinite line free of the forbidden ones."""
    width = max(map(len, forbidden))
    allowed = np.ones((states,) * width, dtype=bool)
    for word in set(forbidden):
        for start in range(width - len(word) + 1):
            allowed[(slice(None),) * start + word] = False
    while True:  # drop the dead ends of the de Bruijn graph, until only cycles and bridges remain
        continued, preceded = (np.asarray(allowed.any(axis=axis)) for axis in (-1, 0))
        kept = allowed & continued[np.newaxis] & preceded[..., np.newaxis]
        if np.array_equal(kept, allowed):
            return kept
        allowed = kept


def _occurs(word: Word, allowed: Flags) -> bool:
    starts = range(max(1, len(word) - allowed.ndim + 1))
    return all(allowed[word[start : start + allowed.ndim]].any() for start in starts)


def _precursors(transition: Transition, pattern: Word) -> Iterable[Word]:
    """The stretches of sites that hold `pattern` after this transition has acted on them."""
    before, after = transition
    for shift in range(1 - len(pattern), len(after)):
        overlap = range(max(0, shift), min(len(after), shift + len(pattern)))
        if all(after[site] == pattern[site - shift] for site in overlap):
            yield pattern[: max(0, -shift)] + before + pattern[len(after) - shift :]
