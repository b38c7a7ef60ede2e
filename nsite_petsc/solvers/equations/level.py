"""The n-site equations on this rank's rows."""

from functools import cached_property

import numpy as np

from ...arrays import TINY, Flags, Floats
from ...engine import Resource
from ...engine.sweeps import dots
from ...hierarchy.support import possible_windows
from ..context import Context
from ..statistics.census import Census
from ..statistics.marginals import Marginals
from ..statistics.observables import Observer
from ..statistics.patterns import PatternSum
from .flows import Flows
from .steps import Steps


class Level(Resource):
    """One approximation of the hierarchy. Every method is collective."""

    def __init__(self, context: Context, n: int) -> None:
        self.context, self.n, self.team = context, n, context.team
        model = context.model
        self.windows = context.windows(n)
        self.size, self.rows = self.windows.size, context.rows(self.windows)
        self.dynamics: Flows | Steps = (Steps if model.is_parallel else Flows)(
            context, self.windows
        )
        self.operator = self.dynamics.operator

        codes = self.windows.codes(self.rows)
        self.multiplicity = self.windows.multiplicities(self.rows)
        self.order_parameter = PatternSum(context, self.windows, model.order_parameter)
        charges = np.array(model.charges or (0,) * model.states, dtype=float)
        self.density = self.windows.mean_over_positions(codes, charges, 1)

    def destroy(self) -> None:
        self.dynamics.destroy()
        self.order_parameter.destroy()
        if "marginals" in vars(self):
            self.marginals.destroy()

    @cached_property
    def marginals(self) -> Marginals:
        return Marginals(self.context, self.windows)

    @cached_property
    def possible(self) -> Flags:
        """The windows that a state can hold if every move is at work in it."""
        return possible_windows(self.context.model, self.windows, self.windows.codes(self.rows))

    @cached_property
    def census(self) -> Census:
        return Census(self.context, self.windows)

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.context, self.windows)

    def dot(self, first: Floats, second: Floats) -> float:
        return self.team.total(dots(first[np.newaxis], second)[0])

    def total(self, p: Floats) -> float:
        """The sum over all windows, mirror images included."""
        return self.dot(self.multiplicity, p)

    def zeta(self, p: Floats) -> float:
        return self.dot(self.multiplicity * p, self.density)

    def rho(self, p: Floats) -> float:
        return self.order_parameter.value(p)

    def fluxes(self, p: Floats, control: float) -> tuple[Floats, Floats]:
        """Gain and loss of each window: F is their difference."""
        return self.dynamics.fluxes(p, control)

    def product_state(self, site_probabilities: Floats) -> Floats:
        """ln P of independent sites."""
        codes = self.windows.codes(self.rows)
        logarithms = np.log(np.maximum(site_probabilities, TINY))
        return self.n * self.windows.mean_over_positions(codes, logarithms, 1)
