"""The mode of a conserved density at long waves, whose eigenvalue is -i v k - D k^2.

This is perturbation theory in the wave number k. With J(k) = J0 + i k J1 and the mode y0 + i k y1,
y0 is the change of the state with the density, and y1 solves J0 y1 = -(J1 + v) y0. The moves then
give the current that the mode carries, and so v and D, with no small k.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...hierarchy.interface import ContinuousTime
from ...hierarchy.level import Level
from ..newton.problems import AtControl
from ..newton.slow import rule_rates
from ..point import Point
from ..settings import NEWTON, ROUGH


@dataclass(frozen=True)
class Transport:
    """D and v."""

    diffusion: float
    velocity: float


def transport(level: Level, point: Point, rtol: float) -> Transport:
    """`rtol` is that of the linear solves, and about the relative error."""
    model, p, shares = level.context.model, point.p, level.multiplicity * point.p
    dynamics = level.dynamics
    assert model.charges is not None and isinstance(dynamics, ContinuousTime)
    charges, reactants = np.array(model.charges), level.reactants
    sites = level.basis.words([(state,) for state in range(model.states)])
    gains = [charges[list(rule.after)] - charges[list(rule.before)] for rule in model.rules]
    moved, spread = (
        rule_rates(model, point.control) * [gain @ np.arange(len(gain)) ** power for gain in gains]
        for power in (1, 2)
    )
    is_along = level.context.density_is_control and point.tangent is not None
    first = point.tangent if is_along else linearised_system(level, point).density_response(rtol)
    assert first is not None

    reactants.read(shares)
    sites.read(shares)
    first = first / (charges @ sites.changes(shares * first)[0])
    uniform, sloped = reactants.changes(shares * first)
    velocity = 0.0 if model.mirror_symmetric else float(moved @ uniform)

    inverse_p = np.divide(1, p, out=np.zeros_like(p), where=p > 0)
    source = dynamics.gradient_product(p, point.control, (inverse_p, inverse_p), first)
    if model.mirror_symmetric:
        second, parity = _odd_response(level, dynamics, point, source, rtol), -1
    else:
        second = linearised_system(level, point).response(source + velocity * first, rtol)
        second, parity = second - level.total(p * second), 1
    reactants.read(shares)
    lag = charges @ sites.changes(shares * second, parity)[0]
    current = moved @ (reactants.changes(shares * second, parity)[0] + sloped)
    diffusion = float(spread @ uniform / 2 - current + velocity * lag)
    return level.comm.broadcast(Transport(diffusion, velocity))


def linearised_system(level: Level, point: Point, kind: type[AtControl] = AtControl) -> AtControl:
    """Newton's system at a stationary state, ready for linear solves."""
    system = kind(level, point.log_p, point.control, support=point.p > 0)
    system.solve(ROUGH)
    if not system.ill_conditioned:  # else its linear solver is the more careful one
        level.operator.release_workspace()
    system.linearise()
    return system


def _odd_response(
    level: Level, dynamics: ContinuousTime, point: Point, source: Floats, rtol: float
) -> Floats:
    """As `NonlinearSystem.response`, for an odd source, which conserves nothing."""
    operator, loss = level.operator, level.fluxes(point.p, point.control)[1]
    is_free = (loss > 0) & (level.multiplicity == 2)
    scale = np.divide(1, loss, out=np.zeros_like(loss), where=is_free)
    operator.release_workspace()
    operator.allow_single(rtol >= NEWTON.single_rtol)
    dynamics.fill_odd_jacobian(point.p, point.control, (scale, scale))
    operator.values.diagonal[~is_free] = -1.0
    operator.assemble()
    return operator.solve(-source * point.p * scale, rtol)
