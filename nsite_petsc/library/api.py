"""The library: one call for each question. Under MPI all ranks call, and all get the answer.

`zeta` is the conserved density. A model with another control takes its value from `parameters`.
See `Options` for the keywords that all functions share.
"""

from typing import Unpack

import numpy as np

from .. import montecarlo
from ..engine import open_engine
from ..errors import InputError
from ..models.numbers import whole_number
from ..solvers.branches.stationary import Branch
from ..solvers.modes.spectrum import Linearisation
from ..solvers.time import integration
from ..solvers.time.decay import relaxation_rate
from .request import (
    Options,
    checked_control,
    checked_zeta,
    control_value,
    open_context,
    open_level,
    requested_model,
)
from .results import CriticalPoint, Curve, Integration, Relaxation, Spectrum
from .state import State


def solve(n: int, zeta: float | None = None, **options: Unpack[Options]) -> State:
    """The stable stationary state of the n-site approximation."""
    context = open_context(n, zeta, options)
    control = control_value(context, zeta)
    with open_level(context, n) as level:
        return State(level.n, context, control, Branch(level).state(control))


def critical(n: int, zeta: float | None = None, **options: Unpack[Options]) -> CriticalPoint:
    """The end of the active branch. `zeta` is only for a density that is not the control."""
    context = open_context(n, zeta, options, sweeping=True)
    with open_level(context, n) as level:
        found = Branch(level).transition
    side = "above" if found.active_side > 0 else "below"
    return CriticalPoint(level.n, context.model.parameter, found.value, found.rho_at_fold, side)


def curve(
    n: int,
    start: float,
    stop: float,
    points: int = 21,
    zeta: float | None = None,
    **options: Unpack[Options],
) -> Curve:
    """rho at `points` evenly spaced values of the control, from `start` to `stop`."""
    context = open_context(n, zeta, options, sweeping=True)
    ends = [checked_control(context.model, end) for end in (start, stop)]
    controls = np.linspace(ends[0], ends[1], whole_number(points, "points", 1, 1_000_000))
    with open_level(context, n) as level:
        branch = Branch(level)
        states = (branch.state(checked_control(context.model, value)) for value in controls)
        rhos = np.array([state.rho if state else 0.0 for state in states])
    return Curve(level.n, context.model.parameter, controls, rhos)


def spectrum(
    n: int,
    zeta: float | None = None,
    count: int = 6,
    *,
    vectors: bool = False,
    **options: Unpack[Options],
) -> Spectrum:
    """The `count` slowest physical modes; in the absorbing phase, those of the dying activity.

    For a model with mirror symmetry, modes that are odd under reflection are left out.
    """
    count = whole_number(count, "count", 1, 1000)
    context = open_context(n, zeta, options)
    control = control_value(context, zeta)
    if zeta in (0, context.full_density):
        raise InputError(f"nothing can move at zeta = {zeta:g}; choose a density inside the range")
    with open_level(context, n) as level:
        branch = Branch(level)
        if point := branch.state(control):
            linearisation = Linearisation(level, point)
        else:
            end = branch.absorbing_state(control, may_hurry=False)
            linearisation = Linearisation(level, end.point, end.vanishing)
        modes = linearisation.slowest(count, 1e-11, with_vectors=vectors)
    eigenvalues = np.array([mode.eigenvalue for mode in modes], dtype=complex)
    eigenvectors = None
    if vectors:
        eigenvectors = (
            np.array([mode.vector for mode in modes]).reshape(len(modes), len(level.rows)).T
        )
    phase = "active" if point else "absorbing"
    return Spectrum(level.n, context, control, phase, eigenvalues, eigenvectors)


def relax(n: int, zeta: float | None = None, **options: Unpack[Options]) -> Relaxation:
    """The rate at which activity dies out at late times, from a start of independent sites."""
    context = open_context(n, zeta, options)
    control = control_value(context, zeta)
    if zeta == 0:
        raise InputError("nothing can move at zeta = 0; choose a density just below the transition")
    with open_level(context, n) as level:
        branch = Branch(level)
        if branch.state(control):
            raise InputError(
                f"{context.model.parameter} = {control:g} is in the active phase at n = {n}, where "
                "rho does not decay; go beyond the value that critical gives, or use spectrum"
            )
        return Relaxation(level.n, control, relaxation_rate(level, branch.absorbing_state(control)))


def integrate(
    n: int,
    zeta: float | None = None,
    *,
    stop: float = integration.STATIONARY,
    time: float = 1e6,
    **options: Unpack[Options],
) -> Integration:
    """The paper's method: RK4 until the largest derivative is below `stop`, within `time`."""
    if not (1e-15 <= stop <= 1e-6 and time > 0):
        raise InputError("give a stop between 1e-15 and 1e-6, and a time above 0")
    context = open_context(n, zeta, options)
    control = control_value(context, zeta)
    with open_level(context, n) as level:
        path = integration.integrate(level, control, stop, time)
    series = np.array([(sample.time, sample.rho, sample.derivative) for sample in path.samples]).T
    phase = "active" if path.rho > 0 else "absorbing"
    return Integration(level.n, control, phase, path.rho, path.gamma, path.steps, *series)


def simulate(
    zeta: float | None = None,
    *,
    sites: int = 1000,
    time: float = 10_000.0,
    seed: int = 0,
    runs: int = 8,
    **options: Unpack[Options],
) -> montecarlo.Simulation:
    """Monte Carlo on a ring, with the independent runs spread over the ranks."""
    model = requested_model(options)
    if zeta is not None and model.charges is not None:
        checked_zeta(model, zeta)
    team = open_engine(options.get("engine", "auto"), options.get("comm")).team
    return montecarlo.simulate(
        model, zeta=zeta, sites=sites, time=time, seed=seed, runs=runs, team=team
    )
