"""The rightmost eigenvalues of a large operator, through a Chebyshev polynomial of it.

Krylov-Schur spends most of its time on keeping its long basis orthogonal. A polynomial of degree d
that is small on the fast modes needs as many products, but only one basis vector for every d.

Its roots are real, so its modulus grows with the distance from the real axis. Hence the modes of
largest modulus include all that lie to the right of the real point with the least modulus found.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Complexes, Floats
from ...engine import EigenProblem
from ...errors import ConvergenceError
from ..equations.level import Level
from ..settings import MODES

Pairs = list[tuple[complex, Complexes]]


def rightmost(level: Level, problem: EigenProblem) -> Pairs:
    """At least `problem.count` pairs, of an operator whose spectrum lies mostly to the left."""
    if level.size > MODES.filtered_size and (pairs := _filtered(level, problem)):
        return pairs
    return level.context.engine.eigenpairs(problem)


def _filtered(level: Level, problem: EigenProblem) -> Pairs:
    """Nothing if the modes that are wanted lie too far left, or others too far off the axis."""
    engine, degree = level.context.engine, MODES.filter_degree
    far = -MODES.radius_margin * _radius(level, problem)
    near = far / (2 * degree) ** 2  # the polynomial stays within 1 from `far` to here
    centre, half_width = (far + near) / 2, (near - far) / 2

    def polynomial(y: Floats) -> Floats:
        before, last = y, (problem.product(y) - centre * y) / half_width
        for _ in range(degree - 1):
            following = problem.product(last)
            following -= centre * last
            following *= 2 / half_width
            following -= before
            before, last = last, following
        return last

    basis = max(MODES.filtered_basis, problem.least_basis // 2)
    count = min(problem.count + MODES.spare_modes, level.size)
    tolerance = problem.tolerance * degree**2 / half_width / MODES.radius_margin
    filtered = replace(
        problem,
        product=polynomial,
        count=count,
        tolerance=tolerance,
        least_basis=basis,
        by_modulus=True,
    )
    try:
        found = engine.eigenpairs(replace(filtered, most_restarts=MODES.filtered_restarts))
    except ConvergenceError:
        return []
    least = min((abs(value) for value, _ in found), default=0.0)
    if least <= 1:
        return []
    border = centre + half_width * np.cosh(np.arccosh(least) / degree) - problem.tolerance
    pairs = [(_quotient(level, problem, y), y) for _, y in found]
    sure = [pair for pair in pairs if pair[0].real >= border]
    return sorted(sure, key=lambda pair: -pair[0].real) if len(sure) >= problem.count else []


def _radius(level: Level, problem: EigenProblem) -> float:
    """Of the spectrum, a little short: by power iteration from a start that favours no window."""
    y, growth = level.irregular(), 0.0
    for _ in range(MODES.power_iterations):
        y = problem.product(y / np.sqrt(level.dot(y, y)))
        growth = float(np.sqrt(level.dot(y, y)))
    return growth


def _quotient(level: Level, problem: EigenProblem, y: Complexes) -> complex:
    real, imaginary = np.ascontiguousarray(y.real), np.ascontiguousarray(y.imag)
    size = level.dot(real, real) + (imaginary_size := level.dot(imaginary, imaginary))
    value = complex(level.dot(real, image := problem.product(real)), -level.dot(imaginary, image))
    if imaginary_size:
        image = problem.product(imaginary)
        value += complex(level.dot(imaginary, image), level.dot(real, image))
    return value / size
