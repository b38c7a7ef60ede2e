"""Pieces of error messages, which stay on one short line whatever the input."""

from collections.abc import Iterable
from difflib import get_close_matches

LONGEST_QUOTE = 60


def quote(entry: object) -> str:
    if isinstance(entry, int) and entry.bit_length() > 200:
        return "a huge integer"  # repr() refuses the longest ones
    text = " ".join(repr(entry).split())
    return text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "..."


def suggest(wrong: object, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    if close := get_close_matches(str(wrong)[:LONGEST_QUOTE].lower(), names, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(names)}" if names else "this model has none"
