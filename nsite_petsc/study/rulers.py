"""What can serve as the size of a level, at one state of its curve."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import ConvergenceError, InputError
from ..solvers.continuation.geometry import Node, Nodes
from ..solvers.equations.level import Level
from ..solvers.modes.diffusion import transport
from ..solvers.modes.slowest import nearest_eigenvalue
from ..solvers.modes.stability import growth
from ..solvers.settings import CHAIN, MEASURING
from ..solvers.statistics.chain import Chain, Layout
from ..solvers.statistics.correlations import Decorrelation, covariances, structure_factor
from ..storage.records import Ruler


def static_ruler(level: Level, node: Node) -> Ruler | None:
    """The length and the structure factor, with their slopes. None if there is no length."""
    if level.n == 1:
        return None
    point, charges = node.point, level.context.model.charges
    level.operator.release_workspace()
    with Layout(level.context, level.n) as layout:
        try:
            decay = Decorrelation(Chain(layout, point.p), MEASURING.length_tolerance)
            step = node.tangent.log_p * (CHAIN.difference_step / 2 / node.climb)
            sides = [Chain(layout, point.p * np.exp(sign * step)) for sign in (-1, 1)]
            if not decay.length:
                return None
            slope = decay.change(*sides) / CHAIN.difference_step
            ruler = Ruler(float(point.control), point.rho, decay.length, slope)
            del decay, step
            return ruler if charges is None else _with_fluctuations(ruler, sides, charges)
        except (ConvergenceError, InputError):
            return None


def with_rates(ruler: Ruler, level: Level, nodes: Nodes) -> Ruler:
    """With the slowest eigenvalue and the diffusion constant, at the second of two nodes."""
    point = nodes[1].point
    with suppress(ConvergenceError):
        if level.operator.is_direct:  # it may have no mode at all
            slowest = list(growth(level, point).eigenvalues[:1])
        else:
            slowest = [nearest_eigenvalue(level, point, tuple(node.point for node in nodes))]
        ruler = replace(ruler, eigenvalue=float(slowest[0].real) if slowest else None)
    if level.context.model.charges is not None:
        with suppress(ConvergenceError):
            found = transport(level, point, MEASURING.diffusion_reduction)
            ruler = replace(ruler, diffusion=found.diffusion)
    return ruler


def _with_fluctuations(ruler: Ruler, sides: list[Chain], charges: tuple[int, ...]) -> Ruler:
    charge = np.array(charges, dtype=float)
    before = covariances(sides[0], charge, 0, MEASURING.length_tolerance)
    after = covariances(sides[1], charge, len(before) - 1, np.inf)  # the same cut, for the slope
    low, high = (structure_factor(series, np.zeros(1))[0] for series in (before, after))
    if not min(low, high) > 0:
        return ruler
    slope = float(np.log(high / low) / CHAIN.difference_step)
    return replace(ruler, structure_factor=float(low + high) / 2, structure_slope=slope)
