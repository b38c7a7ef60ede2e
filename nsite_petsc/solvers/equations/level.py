"""The n-site equations on this rank's rows."""

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import TINY, Flags, Floats
from ...engine import Resource
from ...engine.sweeps import dots
from ...hierarchy import equations
from ...hierarchy.stencil import build_stencil
from ...hierarchy.support import possible_windows
from ...hierarchy.terms import Terms
from .census import Census
from .context import Context
from .marginals import Marginals
from .patterns import PatternSum

_GOLDEN = (5**0.5 - 1) / 2


class Level(Resource):
    """One approximation of the hierarchy. Every method is collective."""

    def __init__(self, context: Context, n: int) -> None:
        self.context, self.n, self.team = context, n, context.team
        model, engine = context.model, context.engine
        self.windows = context.windows(n)
        self.size, self.rows = self.windows.size, context.rows(self.windows)
        self.terms = Terms(model, n)
        self.stencil = self.team.together(
            lambda: build_stencil(self.windows, self.terms, self.rows, engine.index_type)
        )
        self.operator = engine.operator(self.stencil.sparsity)

        codes = self.windows.codes(self.rows)
        self.multiplicity = self.windows.multiplicities(self.rows)
        self.order_parameter = PatternSum(context, self.windows, model.order_parameter)
        charges = np.array(model.charges or (0,) * model.states, dtype=float)
        self.density = self.windows.mean_over_positions(codes, charges, 1)

    def destroy(self) -> None:
        self.operator.destroy()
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

    def irregular(self) -> Floats:
        """A vector that no symmetry leaves alone, yet the same on any number of ranks."""
        rows = np.arange(self.rows.start, self.rows.stop) + 1.0
        turns = rows * np.sqrt(rows) * _GOLDEN
        return 2 * (turns - np.floor(turns)) - 1

    def dot(self, first: Floats, second: Floats) -> float:
        return self.team.total(dots(first[np.newaxis], second)[0])

    def total(self, p: Floats) -> float:
        """The sum over all windows, mirror images included."""
        return self.dot(self.multiplicity, p)

    def zeta(self, p: Floats) -> float:
        return self.dot(self.multiplicity * p, self.density)

    def rho(self, p: Floats) -> float:
        return self.order_parameter.value(p)

    def fluxes(
        self, p: Floats, control: float, divisors: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Gain and loss of each window: dP/dt is their difference."""
        ghost = self.operator.ghosts.fetch(p)
        return equations.fluxes(self.stencil, self.terms.weights(control), p, ghost, divisors)

    def flux_derivatives(self, p: Floats, control: float) -> tuple[Floats, Floats]:
        """The derivatives of `fluxes` by a control that sets rates."""
        ghost = self.operator.ghosts.fetch(p)
        return equations.fluxes(self.stencil, self.terms.weight_derivatives(control), p, ghost)

    def fill_jacobian(
        self, p: Floats, control: float, gain_scale: Floats, loss_scale: Floats
    ) -> None:
        """Write the derivative by ln P of gain_scale * gain - loss_scale * loss, scales held."""
        weights, ghost = self.terms.weights(control), self.operator.ghosts.fetch(p)
        scales = (gain_scale, loss_scale)
        equations.fill_jacobian(self.stencil, weights, p, ghost, scales, self.operator.values)

    def jacobian_product(
        self, p: Floats, control: float, scales: tuple[Floats, Floats], x: Floats
    ) -> Floats:
        """What `fill_jacobian` would write, times x, with no rounding to single precision."""
        fetch, weights = self.operator.ghosts.fetch, self.terms.weights(control)
        return equations.jacobian_product(
            self.stencil, weights, (p, fetch(p)), scales, (x, fetch(x))
        )

    def jacobian_rows(self, p: Floats, control: float) -> Any:
        """This rank's rows of dF/dP as a SciPy matrix; impossible windows get empty columns."""
        from scipy.sparse import csr_matrix

        self.operator.allow_single(False)
        self.fill_jacobian(p, control, np.ones_like(p), np.ones_like(p))
        where = self.stencil.sparsity
        own, ghost = (np.where(part > 0, part, 1.0) for part in (p, self.operator.ghosts.fetch(p)))
        divisors = (
            own[where.lower.columns],
            own,
            own[where.upper.columns],
            ghost[where.ghost.columns],
        )
        entries = np.concatenate(self.operator.values) / np.concatenate(divisors)
        return csr_matrix((entries, where.coordinates()), shape=(len(p), self.size))

    def product_state(self, site_probabilities: Floats) -> Floats:
        """ln P of independent sites."""
        codes = self.windows.codes(self.rows)
        logarithms = np.log(np.maximum(site_probabilities, TINY))
        return self.n * self.windows.mean_over_positions(codes, logarithms, 1)
