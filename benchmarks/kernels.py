"""A Newton step in units of one product with the Jacobian, and that against the memory."""

from collections.abc import Iterator

import numpy as np

import nsite_petsc
from nsite_petsc.engine.sweeps import dots
from nsite_petsc.solvers.equations.level import Level
from nsite_petsc.solvers.equations.marginals import extend
from nsite_petsc.solvers.equations.problems import AtControl
from nsite_petsc.solvers.settings import NEWTON

from .tools import HEADING, Row, context, timed, zeta_at

N = 13


def rows() -> Iterator[Row]:
    yield HEADING
    zeta, work = zeta_at(11, 0.35), context().engine.work  # close to x = 1/4 at n = 13
    guess = extend(context(), N, nsite_petsc.solve(N - 1, zeta).probabilities)
    with Level(context(), N) as level:
        steps = work.newton_steps
        balance = AtControl(level, guess, zeta)
        solving, _ = timed(lambda: balance.solve(NEWTON.tolerance))
        steps = work.newton_steps - steps
        product, _ = timed(lambda: level.operator.sparse_product(guess), 10)
        filling, _ = timed(balance.linearise, 5)
        where = level.stencil.sparsity
        moved = level.operator.values[0].nbytes + where.own_columns.nbytes
        moved += where.own_starts.nbytes + 2 * guess.nbytes
    bandwidth = _bandwidth()
    yield (
        f"a product with the Jacobian, n = {N}",
        f"{moved / product / bandwidth:.0%} of the bandwidth",
        "70%",
        f"{product * 1e3:.0f} ms; one core reads {bandwidth / 1e9:.1f} GB/s",
    )
    yield ("filling the Jacobian", f"{filling / product:.1f} products", "10", "")
    yield (
        "a whole Newton step",
        f"{solving / steps / product:.0f} products",
        "80",
        f"mean of {steps}",
    )


def _bandwidth() -> float:
    """Bytes a second, reading two streams far larger than any cache."""
    first, second = np.ones((1, 1 << 26)), np.ones(1 << 26)
    return (first.nbytes + second.nbytes) / timed(lambda: dots(first, second), 5)[0]
