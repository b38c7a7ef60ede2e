"""How much each mode adds to the decay of rho.

In a stationary state that is the decay of a spontaneous fluctuation of the mean rho, at a fixed
conserved density. At the end of a decay it is the decay itself. Over all modes the weights add to 1.
"""

import numpy as np

from ...arrays import Complexes, Floats
from ..equations.level import Level
from ..equations.point import Point
from ..equations.sector import EVEN
from ..settings import CHAIN, TANGENTS
from ..statistics.chain import Chain, Layout
from ..statistics.correlations import covariances
from .diffusion import solved_balance
from .linearisation import Linearisation
from .spectrum import Mode


def weights(linear: Linearisation, modes: list[Mode]) -> Complexes:
    """It may fill the level's operator anew."""
    level, point = linear.level, linear.point
    if linear.sector != EVEN:  # such modes leave the mean rho alone
        return np.zeros(len(modes), dtype=complex)
    gradient = level.order_parameter.log_gradient(point.p)
    change = (
        _fluctuation(level, point, gradient) if linear.is_stationary else 1.0 * (linear.root > 0)
    )

    def product(first: Complexes | None, second: Floats) -> complex:
        own = (first * second).sum()  # type: ignore[operator]
        return complex(*level.team.sum([own.real, own.imag]))

    amounts = [
        product(mode.vector, gradient * linear.inverse_root)
        * product(mode.left, change * linear.root)
        for mode in modes
    ]
    return np.array(amounts, dtype=complex) / (level.dot(gradient, change) or np.inf)


def _fluctuation(level: Level, point: Point, gradient: Floats) -> Floats:
    """The covariance of ln P with the sum of rho along the line."""
    shares = level.multiplicity * point.p
    local = np.divide(gradient, shares, out=np.zeros_like(shares), where=shares > 0)
    change = local - level.dot(shares, local)
    for backwards in (False, True) if level.n > 1 else ():
        with Layout(level.context, level.n, backwards) as layout:
            chain, function = Chain(layout, point.p), layout.arrange(local)
            steps = len(covariances(chain, function, level.n, CHAIN.tolerance))
            change += layout.collect(chain.memory(function, steps)) / level.multiplicity
    if level.context.model.charges is not None:
        filling = solved_balance(level, point).density_response(TANGENTS.reduction**1.5)
        density = shares * level.density
        change -= filling * level.dot(density, change) / level.dot(density, filling)
    return change
