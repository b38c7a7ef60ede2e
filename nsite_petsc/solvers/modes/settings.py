"""The constants of the eigenvalue solvers, each with its reason. None has a unit.

Tolerances of eigenvalues are relative to the rate at which one site moves. A *violation* is the
square root of `Linearisation.penalty` for a unit vector, and is zero for a physical mode.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Modes:
    tolerance: float = 1e-11  # of the modes that a user asks for
    watched: int = 4  # how many of the slowest a test of stability or the main job looks at
    watched_tolerance: float = 1e-9  # of those, and of the linear solves behind a user's number
    rough_tolerance: float = 1e-3  # of a run on an inverse, or one that looks for missed modes
    rough_solve: float = 1e-5  # of the linear solves for a rate that needs four digits
    neutral: float = 1e-13  # of the fastest rate: a smaller dense eigenvalue is rounding
    slack: float = 30.0  # tolerances within which two eigenvalues are equal
    residual_margin: float = 1e4  # tolerances: sorting out the physical modes magnifies errors

    push: float = 0.27  # of the penalty: it clears the slow end, and hardly widens the spectrum
    negligible: float = 1e-6  # part of a unit vector that only rounding has put there
    surely_physical: float = 1e-4  # a violation between this and the next is ambiguous
    surely_unphysical: float = 1e-3
    decay_violation: float = 0.1  # at the end of a decay, whose inert rows are not free

    short_basis: int = 6  # Krylov vectors where each costs a linear solve
    slowest_tolerance: float = 3e-4  # of Davidson's residual: the eigenvalue has four digits
    preconditioning: float = 0.1  # the relative tolerance of its solves
    davidson_basis: int = 8  # SLEPc keeps four vectors for each, and more save no products
    davidson_steps: int = 60
    basis: int = 30
    long_basis: int = 80  # near the transition the slow end is crowded, and length saves products
    most_passed: int = 200  # unwanted modes on the way to the wanted ones
    shift_offset: float = 1.37e-2  # keeps the shift of an inverse off an exact eigenvalue

    filter_degree: int = 3  # a higher one also raises fast modes that lie off the real axis
    filter_restarts: int = 150
    crowding: int = 4  # modes found for each that is wanted, beyond which a filter does not pay
    radius_margin: float = 1.15  # power iteration falls short of the spectral radius


MODES = Modes()
