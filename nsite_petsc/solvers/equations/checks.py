"""What a stationary state must satisfy before anyone sees it."""

import numpy as np

from ...engine import largest
from ...errors import ConvergenceError
from .level import Level
from .point import Point


def checked(level: Level, point: Point) -> Point:
    """`point`, if it is a true distribution of the right density. `Balance` has checked F."""
    zeta = level.context.zeta(point.control)
    left, right = level.marginals.both(point.p)
    errors = {
        "is not positive": level.team.max(float(not (point.p[level.possible] > 0).all())),
        "is not normalised": abs(level.total(point.p) - 1),
        "has the wrong density": 0.0 if zeta is None else abs(level.zeta(point.p) - zeta),
        "has unequal marginals": 1e-3
        * largest(level.team, (left - right) / (left + right + 1e-300)),
    }
    for fault, error in errors.items():
        if not np.less(error, 1e-9):
            raise ConvergenceError(f"the solution at n = {level.n} {fault}")
    return point
