"""The default preconditioner: symmetric Gauss-Seidel, in Eisenstat's form.

Split the operator as A = (D + L) + (D + U) + R. A row's entries in L are those of the rows swept
before it, on its own rank or in an earlier stage of another (see `halo`), and U has those swept
after it. R is all the rest: what other ranks sweep at the same time, the low-rank term, and what D
misses of the diagonal. Then, with t = (D + U)^-1 D x,

    (D + L)^-1 A (D + U)^-1 D x = t + (D + L)^-1 (D x + R t),

so a preconditioned product needs one sweep each way, and no factor is stored. Rows arrive scaled to
a diagonal near -1, and D is such a constant: a true pivot can vanish, as for an all-empty window.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..runtime.compiled import kernel
from .prefetch import prefetch

PIVOT = -0.9  # a little over-relaxation

_INVERSE = 1 / PIVOT
_ONE = np.uint64(1)
_ENTRIES_AHEAD = 256


class Block(NamedTuple):
    """Compressed rows, with unsigned indices."""

    starts: Integers
    columns: Integers
    values: Floats


@kernel
def backward(
    own: Block,
    diagonal: Integers,
    ghost: Block,
    rows: tuple[int, int],
    x: Floats,
    ghost_t: Floats,
    t: Floats,
    rest: Floats,
) -> None:
    """t = (D + U)^-1 D x, where `ghost_t` is zero for stages still to come, or empty.

    `rest` gets D x + R t, less the low-rank term and the product of all ghost columns with t.
    """
    starts, columns, values = own
    ghost_starts, ghost_columns, ghost_values = ghost
    for row in range(rows[1] - 1, rows[0] - 1, -1):
        middle = np.uint64(diagonal[row])
        _prefetch_row(columns, values, np.int64(middle) - _ENTRIES_AHEAD)
        outside = 0.0
        if len(ghost_t):
            for entry in range(ghost_starts[row], ghost_starts[row + 1]):
                outside += ghost_values[entry] * ghost_t[ghost_columns[entry]]
        total, place = outside, np.uint64(starts[row + 1]) - _ONE
        while place > middle:  # the nearest row comes last, since its result is not ready yet
            total += values[place] * t[columns[place]]
            place -= _ONE
        given = x[row]
        t[row] = swept = given - total * _INVERSE
        rest[row] = PIVOT * given + (values[middle] - 2 * PIVOT) * swept - outside


@kernel
def forward(
    own: Block,
    diagonal: Integers,
    ghost: Block,
    rows: tuple[int, int],
    low_rank: tuple[Floats, Floats],
    ghost_z: Floats,
    z: Floats,
) -> None:
    """z = -(D + L)^-1 (z + the low-rank term + the product with the ghosts not yet swept).

    With this sign, one product with `ghost_z` serves for the swept ghosts and for the others.
    """
    starts, columns, values = own
    ghost_starts, ghost_columns, ghost_values = ghost
    left, amounts = low_rank
    for row in range(rows[0], rows[1]):
        _prefetch_row(columns, values, np.int64(starts[row]) + _ENTRIES_AHEAD)
        total = z[row]
        if len(ghost_z):
            for entry in range(ghost_starts[row], ghost_starts[row + 1]):
                total += ghost_values[entry] * ghost_z[ghost_columns[entry]]
        for term in range(len(amounts)):
            total += left[term, row] * amounts[term]
        for entry in range(starts[row], diagonal[row]):
            total += values[entry] * z[columns[entry]]
        z[row] = -total * _INVERSE


@kernel
def dots(rows: Floats, x: Floats) -> Floats:
    """rows @ x, as fast with a slow BLAS as with a good one."""
    products = np.empty(len(rows))
    for i in range(len(rows)):
        total = 0.0
        for j in range(len(x)):
            total += rows[i, j] * x[j]
        products[i] = total
    return products


@kernel
def _prefetch_row(columns: Integers, values: Floats, first: int) -> None:
    """A sweep reads half of each row, which defeats the processor's own read-ahead."""
    for entry in (0, 8, 16, 24, 32):
        prefetch(values, first + entry)
    for entry in (0, 16, 32):
        prefetch(columns, first + entry)
