"""Sparse nonlinear systems and a few eigenvalues: PETSc and SLEPc, or a SciPy stand-in."""

from .base import EigenProblem, Engine, LowRank, SparseOperator, Work, largest
from .convergence import Goal
from .factors import Factor, Links
from .motion import Leg
from .resources import Gather, Resource
from .selection import ENGINES, open_engine

__all__ = [
    "ENGINES",
    "EigenProblem",
    "Engine",
    "Factor",
    "Gather",
    "Goal",
    "Leg",
    "Links",
    "LowRank",
    "Resource",
    "SparseOperator",
    "Work",
    "largest",
    "open_engine",
]
