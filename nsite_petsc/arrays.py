"""Names for the kinds of array that the layers pass to one another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[Any]  # the width follows the engine's indices
Flags = NDArray[np.bool_]

TINY = 1e-300  # stands in for zero in a divisor or a logarithm


def unsigned(indices: Integers) -> Integers:
    """The same memory, in a type that spares Numba its test for negative indices."""
    return indices.view(f"u{indices.itemsize}")
