"""Where a rank's rows of a sparse matrix have entries: what the hierarchy tells the engine.

The two triangles are stored apart, since a Gauss-Seidel sweep reads only one of them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Integers


class Pattern(NamedTuple):
    """Compressed rows with sorted columns. Unsigned, which spares Numba a test of each index."""

    starts: Integers
    columns: Integers


class Values(NamedTuple):
    """The entries of a `Sparsity`, in single or double precision."""

    lower: NDArray[Any]
    diagonal: NDArray[Any]
    upper: NDArray[Any]
    ghost: NDArray[Any]


@dataclass(frozen=True)
class Sparsity:
    """The triangles have the columns that this rank also has as rows, counted from its first row.

    The ghost block has all others, as places in `ghosts`, the sorted list of their global numbers.
    """

    size: int  # rows on all ranks together
    first_row: int
    lower: Pattern
    upper: Pattern
    ghost: Pattern
    ghosts: Integers

    @property
    def rows(self) -> int:
        return len(self.lower.starts) - 1

    @property
    def lengths(self) -> tuple[int, ...]:
        """Of the parts of its `Values`."""
        return len(self.lower.columns), self.rows, len(self.upper.columns), len(self.ghost.columns)

    @property
    def entries(self) -> int:
        return sum(self.lengths)

    def new_values(self, precision: Any) -> Values:
        # Not np.zeros: only for `empty` does every NumPy ask for huge pages.
        return Values(*(np.empty(length, precision) for length in self.lengths))

    def coordinates(self) -> tuple[Integers, Integers]:
        """The local row and the global column of each entry, in the order of its `Values`."""
        rows = np.arange(self.rows)
        lower, upper, ghost = (
            np.repeat(rows, np.diff(block.starts.astype(np.int64)))
            for block in (self.lower, self.upper, self.ghost)
        )
        own = np.concatenate([self.lower.columns, rows, self.upper.columns], dtype=np.int64)
        columns = np.concatenate([own + self.first_row, self.ghosts[self.ghost.columns]])
        return np.concatenate([lower, rows, upper, ghost]), columns
