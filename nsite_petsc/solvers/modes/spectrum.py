"""The slowest physical modes of the linearised equations.

The Jacobian also has modes that change the norm or the density, and modes whose two marginals
differ. The physical ones span an invariant subspace. A penalty that vanishes on it pushes all
others to the left, and each vector found is then tested against the same penalty.

The variable is y = dP / sqrt(P), in which the operator is as close to symmetric as we can make it.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Complexes, Flags, Floats, Integers
from ...engine import EigenProblem
from ...errors import ConvergenceError
from ..equations.level import Level
from ..equations.point import Point
from ..equations.start import fastest_rate
from ..settings import MODES
from .filtering import rightmost

_NOT_ROUNDING = 1e-9  # in conditions whose coefficients are ratios of small whole numbers


@dataclass(frozen=True, eq=False)
class Mode:
    eigenvalue: complex
    vector: Complexes | None  # dP on this rank's rows, with sum |dP|^2 / P = 1 over all windows


class Linearisation:
    """The equations near `point`; for the vanishing windows alone at an absorbing state."""

    def __init__(self, level: Level, point: Point, vanishing: Flags | None = None) -> None:
        self._level, self._p = level, point.p
        kept = point.p > 0 if vanishing is None else vanishing
        self._dropped = np.flatnonzero(~kept)
        self.root = np.sqrt(level.multiplicity * point.p) * kept  # y = root * d ln P
        self._inverse_root = np.divide(1, self.root, out=np.zeros_like(self.root), where=kept)
        self._to_change = self.root / level.multiplicity  # dP = this * y
        self.fastest = fastest_rate(level, point.p, point.control) or 1.0

        level.operator.release_workspace()
        level.operator.allow_single(False)
        scale = level.multiplicity * self._inverse_root
        level.fill_jacobian(point.p, point.control, scale, scale)
        level.operator.assemble()

        self._conserved = []
        if vanishing is None:  # otherwise the frozen background makes up for any change
            self._conserved.append(self.root)
            if level.context.model.charges is not None:
                excess = self.root * (level.density - level.zeta(point.p))
                self._conserved.append(excess / np.sqrt(level.dot(excess, excess)))
        marginals = level.marginals
        marginal = marginals.both(point.p).mean(axis=0)
        binding = (marginals.both(point.p * ~kept).sum(axis=0) == 0) & (marginal > 0)
        multiplicity = marginals.shorter.multiplicities(level.context.rows(marginals.shorter))
        self._stiffness = np.divide(
            multiplicity, marginal, out=np.zeros_like(marginal), where=binding
        )

    def jacobian_product(self, y: Floats) -> Floats:
        level = self._level
        work = level.context.engine.work
        work.eigen_products += 1
        if work.eigen_products % MODES.products_a_heartbeat == 0:
            level.context.heartbeat()
        result = level.operator.sparse_product(y * self._inverse_root)
        result[self._dropped] = -self.fastest * y[self._dropped]
        return result

    def penalised_product(self, y: Floats) -> Floats:
        result = self.jacobian_product(y)
        result -= MODES.push * self.fastest * self._penalty(y)
        return result

    def slowest(self, count: int, tolerance: float, with_vectors: bool = False) -> list[Mode]:
        """The `count` slowest physical modes, or all if there are fewer.

        `tolerance` is relative to the rate at which a site moves.
        """
        level = self._level
        tolerance *= self.fastest / level.n
        start = self.root * level.irregular()
        kept = round(level.team.total(np.count_nonzero(self.root)))
        wanted = min(count, kept)
        basis = MODES.long_basis // (1 if level.size < MODES.long_basis_size else 2)
        while True:
            problem = EigenProblem(
                self.penalised_product, level.size, start, wanted, tolerance, least_basis=basis
            )
            pairs = rightmost(level, problem)
            physical = [pair for pair in pairs if self._is_physical(pair[1])]
            if len(physical) >= count or len(pairs) >= kept:
                break
            wanted = min(kept, 2 * len(pairs) + 2)
        physical.sort(key=lambda pair: (-round(pair[0].real / self.fastest, 12), -pair[0].imag))
        return [
            Mode(value, self._as_change(y) if with_vectors else None)
            for value, y in physical[:count]
        ]

    def reduced(self) -> tuple[Floats, Floats]:
        """On a small level: the Jacobian on the physical modes alone, and their basis as dP.

        Each condition is solved for the likeliest window that it holds, which keeps the basis well
        scaled however rare the other windows are.
        """
        level = self._level
        kept = np.argsort(-self.root, kind="stable")[: level.size - len(self._dropped)]
        laws = [level.multiplicity, level.multiplicity * np.rint(level.n * level.density)]
        conditions = np.vstack([level.marginals.matrix, *laws])[:, kept].astype(float)
        bound, free, dependence = _eliminate(conditions)
        bound, free = kept[bound], kept[free]
        change = np.zeros((level.size, len(free)))
        change[free, np.arange(len(free))] = 1.0
        change[bound] = dependence
        change *= self._to_change[free]
        relative = change * (level.multiplicity * self._inverse_root**2)[:, np.newaxis]
        return level.operator.dense_sparse_part()[free] @ relative, change

    def _penalty(self, y: Floats) -> Floats:
        marginals = self._level.marginals
        penalty = marginals.spread(self._stiffness * marginals.difference(self._to_change * y))
        penalty *= self._to_change
        for law in self._conserved:
            penalty += MODES.conserved_push * self._level.dot(law, y) * law
        penalty[self._dropped] = y[self._dropped]
        return penalty

    def _is_physical(self, y: Complexes) -> bool:
        level = self._level
        parts = [np.ascontiguousarray(part) for part in (y.real, y.imag)]
        size = sum(level.dot(part, part) for part in parts)
        violation = np.sqrt(sum(level.dot(p, p) for p in map(self._penalty, parts)) / size)
        if MODES.surely_physical < violation < MODES.surely_unphysical:
            raise ConvergenceError("a physical mode and an unphysical one could not be told apart")
        return bool(violation < MODES.surely_unphysical)

    def _as_change(self, y: Complexes) -> Complexes:
        """Normalised, and turned so that the result does not depend on the solver's phase."""
        level = self._level
        probe = self.root * np.cos(np.arange(level.rows.start, level.rows.stop))
        real, imaginary, size = level.team.sum(
            [(probe * y.real).sum(), (probe * y.imag).sum(), (np.abs(y) ** 2).sum()]
        )
        return y * self._to_change * np.exp(-1j * np.arctan2(imaginary, real)) / np.sqrt(size)


def _eliminate(conditions: Floats) -> tuple[Integers, Integers, Floats]:
    """Solve conditions @ x = 0 for the earliest columns: x[bound] = dependence @ x[free]."""
    bound, used = [], np.zeros(len(conditions), dtype=bool)
    rows = []
    for column in range(conditions.shape[1]):
        candidates = np.abs(conditions[:, column]) * ~used
        if candidates[row := candidates.argmax()] > _NOT_ROUNDING:
            conditions[row] /= conditions[row, column]
            others = np.flatnonzero(conditions[:, column])
            others = others[others != row]
            conditions[others] -= np.outer(conditions[others, column], conditions[row])
            used[row] = True
            bound.append(column)
            rows.append(row)
    conditions[np.abs(conditions) < _NOT_ROUNDING] = 0.0
    free = np.delete(np.arange(conditions.shape[1]), bound)
    return np.array(bound), free, -conditions[np.ix_(rows, free)]
