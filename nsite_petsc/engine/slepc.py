"""A few eigenpairs by SLEPc's Krylov-Schur method."""

from contextlib import ExitStack
from typing import Any

from slepc4py import SLEPc

from ..arrays import Complexes, Floats
from ..errors import ConvergenceError, NsiteError
from ..runtime.team import Team
from .base import EigenProblem
from .petsc_support import shell_matrix


def eigenpairs(team: Team, problem: EigenProblem) -> list[tuple[complex, Complexes]]:
    interruptions: list[NsiteError] = []

    def write_product(x: Floats, y: Floats) -> None:
        try:
            y[:] = -x if interruptions else problem.product(x)
        except NsiteError as interruption:  # must not unwind through SLEPc's C code
            interruptions.append(interruption)
            y[:] = -x

    def stop(eps: Any, its: int, most: int, converged: int, wanted: int) -> int:
        if interruptions or converged >= wanted:
            return int(SLEPc.EPS.ConvergedReason.CONVERGED_USER)
        return int(SLEPc.EPS.ConvergedReason.DIVERGED_ITS) if its >= most else 0

    with ExitStack() as stack:

        def owned(item: Any) -> Any:
            stack.callback(item.destroy)
            return item

        matrix = owned(shell_matrix(team.comm, len(problem.start), problem.size, write_product))
        real, imaginary = map(owned, matrix.createVecs())
        real.array_w[:] = problem.start
        eps = owned(SLEPc.EPS().create(team.comm))
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        if problem.by_modulus:
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
        elif problem.target is None:
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        else:
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            eps.setTarget(problem.target)
        eps.setDimensions(problem.count, problem.basis)
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(problem.tolerance, problem.most_restarts)
        eps.setInitialSpace([real])
        eps.setFromOptions()
        eps.setStoppingTest(stop)
        eps.solve()
        if interruptions:
            raise interruptions[0]
        if (found := eps.getConverged()) < problem.count:
            raise ConvergenceError(
                f"SLEPc found {found} of {problem.count} eigenvalues; ask for fewer modes"
            )
        pairs = []
        for index in range(found):
            value = complex(eps.getEigenpair(index, real, imaginary))
            pairs.append((value, real.array_r + 1j * imaginary.array_r))
        return pairs
