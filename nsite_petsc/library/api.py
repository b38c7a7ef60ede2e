"""The library: one call for each question. Under MPI all ranks call, and all get the answer.

`zeta` is the conserved density. A model with another control takes its value from `parameters`.
See `Options` for the keywords that all functions share.
"""

from itertools import groupby
from typing import Unpack

import numpy as np

from .. import montecarlo
from ..engine import open_engine
from ..errors import ConvergenceError, InputError
from ..models.numbers import whole_number
from ..solvers import sweep
from ..solvers.branches.diagram import Boundary
from ..solvers.branches.tracing import Vertex
from ..solvers.modes.spectrum import Linearisation
from ..solvers.settings import INTEGRATION, MODES
from ..solvers.stationary import Stationary
from ..solvers.time import integration, pacing
from ..solvers.time.relaxation import relaxation_rate
from . import advice
from .request import (
    Options,
    checked_control,
    checked_stability,
    checked_zeta,
    control_value,
    open_context,
    open_level,
    requested_model,
)
from .results import (
    Branches,
    BranchPoint,
    CriticalPoint,
    Curve,
    Integration,
    OtherBoundary,
    Relaxation,
    SpecialPoint,
    Spectrum,
)
from .state import State


def solve(
    n: int, zeta: float | None = None, *, stability: str = "auto", **options: Unpack[Options]
) -> State:
    """A stable stationary state, if there is one: of several, the active one of highest rho."""
    stability = checked_stability(stability)
    context = open_context(n, zeta, options)
    control = control_value(context, zeta)
    with open_level(context, n) as level:
        best, *others = Stationary(level, stability).states(control)
    warnings = advice.warn(context, advice.about_state(best, others))
    test = advice.stability_test(level.n, best.tested_at)
    return State(level.n, context, control, best.point, best.stable, test, warnings)


def critical(n: int, zeta: float | None = None, **options: Unpack[Options]) -> CriticalPoint:
    """The boundary of the absorbing phase that is nearest to the control's given value.

    `zeta` is only for a density that is not the control.
    """
    context = open_context(n, zeta, options, sweeping=True)
    with open_level(context, n) as level:
        states = Stationary(level)
        nearest, *rest = map(_described, states.boundaries())
    others = tuple(OtherBoundary(*boundary) for boundary in rest)
    warnings = advice.warn(context, states.doubts)
    return CriticalPoint(level.n, context.model.parameter, *nearest, others, warnings)


def curve(
    n: int,
    start: float,
    stop: float,
    points: int = 21,
    zeta: float | None = None,
    *,
    stability: str = "auto",
    **options: Unpack[Options],
) -> Curve:
    """rho, as `solve` picks it, at `points` evenly spaced controls from `start` to `stop`."""
    stability = checked_stability(stability)
    context = open_context(n, zeta, options, sweeping=True)
    ends = [checked_control(context.model, end) for end in (start, stop)]
    controls = np.linspace(ends[0], ends[1], whole_number(points, "points", 1, 1_000_000))
    for control in controls.tolist():
        if not np.isfinite(context.axis.place(control)):
            checked_control(context.model, control)
    with open_level(context, n) as level:
        readings = sweep.curve(Stationary(level, stability), controls.tolist())
    rhos = np.array([reading.rho for reading in readings])
    stable = tuple(reading.stable for reading in readings)
    warnings = advice.warn(context, advice.about_curve(context, controls.tolist(), readings))
    return Curve(level.n, context.model.parameter, controls, rhos, stable, warnings)


def branches(
    n: int,
    start: float,
    stop: float,
    zeta: float | None = None,
    *,
    stability: str = "auto",
    **options: Unpack[Options],
) -> Branches:
    """The branches with rho > 0, stable or not, between two controls, and their special points."""
    stability = checked_stability(stability)
    context = open_context(n, zeta, options, sweeping=True)
    low, high = sorted(checked_control(context.model, end) for end in (start, stop))
    if not context.axis.low <= low < high <= context.axis.high:
        raise InputError(
            f"{context.model.parameter} from {low:g} to {high:g} is not a range to follow; "
            f"give two different values from {context.axis.low:g} to {context.axis.high:g}"
        )
    with open_level(context, n) as level:
        stops = sweep.drawn_controls(context, low, high)
        diagram, tested_at = sweep.sweep(Stationary(level, stability), stops, stable_only=False)
    doubts = [doubt for control, doubt in diagram.doubts if low <= control <= high]
    if doubts and not diagram.branches and not diagram.absorbing:
        raise ConvergenceError(doubts[0])

    def is_inside(vertex: Vertex) -> bool:
        return low <= vertex.control <= high

    runs = (
        list(run)
        for branch in diagram.branches
        for inside, run in groupby(branch, is_inside)
        if inside
    )
    pieces = tuple(
        tuple(BranchPoint(v.control, v.rho, v.stable if tested_at else None) for v in run)
        for run in runs
    )
    special = tuple(
        SpecialPoint(s.kind, s.control, s.rho) for s in diagram.special if low <= s.control <= high
    )
    absorbing = tuple(
        (max(a, low), min(b, high)) for a, b in diagram.absorbing if a < high and b > low
    )
    test, warnings = advice.stability_test(level.n, tested_at), advice.warn(context, doubts)
    return Branches(level.n, context.model.parameter, pieces, special, absorbing, test, warnings)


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
        states = Stationary(level)
        if point := states.states(control)[0].point:
            linearisation = Linearisation(level, point)
        else:
            end = pacing.final_state(states, control, may_hurry=False)
            linearisation = Linearisation(level, end.point, end.vanishing)
        modes = linearisation.slowest(count, MODES.tolerance, with_vectors=vectors)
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
        states = Stationary(level)
        if states.states(control)[0].point:
            raise InputError(
                f"{context.model.parameter} = {control:g} is in the active phase at n = {n}, where "
                "rho does not decay; go beyond the value that critical gives, or use spectrum"
            )
        return Relaxation(
            level.n, control, *relaxation_rate(level, pacing.final_state(states, control))
        )


def integrate(
    n: int,
    zeta: float | None = None,
    *,
    stop: float = INTEGRATION.stationary,
    time: float | None = None,
    **options: Unpack[Options],
) -> Integration:
    """The paper's method: RK4 until the largest derivative is below `stop`, within `time`.

    `stop` is relative to the model's fastest rate; `time` is a million of its inverse by default.
    """
    if not (1e-15 <= stop <= 1e-6 and (time is None or time > 0)):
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


def _described(boundary: Boundary) -> tuple[float, float | None, str]:
    return boundary.value, boundary.rho_at_fold, "above" if boundary.active_side > 0 else "below"
