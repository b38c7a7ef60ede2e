"""Names for the kinds of array that the layers pass to one another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[Any]  # the width follows the engine's indices
Flags = NDArray[np.bool_]

TINY = 1e-300  # stands in for zero in a divisor or a logarithm


_GOLDEN = (5**0.5 - 1) / 2


def irregular(rows: range, variant: int = 0) -> Floats:
    """A vector that no symmetry leaves alone, yet the same on any number of ranks."""
    numbers = np.arange(rows.start, rows.stop) + 1.0 + 1009 * variant
    turns = numbers * np.sqrt(numbers) * _GOLDEN
    return 2 * (turns - np.floor(turns)) - 1


def unsigned(indices: Integers) -> Integers:
    """The same memory, in a type that spares Numba its test for negative indices."""
    return indices.view(f"u{indices.itemsize}")
