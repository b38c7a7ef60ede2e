"""Where a rank's rows of a sparse matrix have entries: what the hierarchy tells the engine."""

from dataclasses import dataclass

from ..arrays import Integers


@dataclass(frozen=True)
class Sparsity:
    """Two blocks in compressed-row form, with sorted columns.

    The own block has the columns that this rank also has as rows, counted from its first row. The
    ghost block has all others, as positions in `ghosts`, the sorted list of their global numbers.
    """

    size: int  # rows on all ranks together
    own_starts: Integers
    own_columns: Integers
    diagonal: Integers  # where each row's diagonal entry is in the own block
    ghost_starts: Integers
    ghost_columns: Integers
    ghosts: Integers

    @property
    def rows(self) -> int:
        return len(self.diagonal)

    @property
    def entries(self) -> int:
        return len(self.own_columns) + len(self.ghost_columns)
