"""The stationary curve of one level, between its saved nodes."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from ..arrays import Floats
from ..storage.records import LevelRecord
from .polynomial import Polynomial

NEIGHBOURS = 2  # nodes taken on each side of an interval: degree 11 with the interval's own two
CROWDED = 0.2  # a neighbour nearer than this part of the interval adds more noise than order


class Curve:
    """rho(control) on the stable active branch.

    rho has a square-root singularity at a fold, but the control is smooth in ln rho everywhere.
    So that function is interpolated, by local Hermite polynomials, and then inverted. The abscissa
    is u = ln(rho / (1 - rho)), because a control that is a rate has a pole at rho = 1.
    """

    def __init__(self, level: LevelRecord) -> None:
        # rho is a sum of probabilities, which may pass 1; the pole is then kept beyond the data.
        highest = max((node.rho for node in level.curve), default=0.0)
        self._full = 1.0 if highest < 1 else 2 * highest
        nodes = {logit(node.rho / self._full): node for node in level.curve if node.rho > 0}
        self._u = list(nodes)
        self._nodes = list(nodes.values())
        self._side = level.active_side
        self._pieces: dict[int, Polynomial] = {}

    def rho(self, control: float) -> float | None:
        """The order parameter, or None outside the saved part of the stable branch."""
        found = self._locate(control)
        return None if found is None else float(self._full * expit(found[1]))

    def slope(self, control: float) -> float | None:
        """d rho / d control, or None outside the saved part of the stable branch."""
        found = self._locate(control)
        if found is None:
            return None
        piece, u = found
        rise = piece.derivative(u)
        return float(self._full * expit(u) * expit(-u)) / rise if rise * self._side > 0 else None

    def trace(self, points_per_interval: int = 12) -> tuple[Floats, Floats]:
        """(control, rho) along all that was saved, with any unstable part, for drawing."""
        controls = [node.control for node in self._nodes[:1]]
        u = self._u[:1]
        for left in range(len(self._nodes) - 1):
            grid = np.linspace(self._u[left], self._u[left + 1], points_per_interval + 1)[1:]
            controls.extend(map(self._piece(left), grid))
            u.extend(grid)
        return np.array(controls), self._full * expit(np.array(u))

    def _locate(self, control: float) -> tuple[Polynomial, float] | None:
        """The polynomial that covers `control`, and u there, on the highest stable branch."""
        past = [self._side * (node.control - control) for node in self._nodes]
        spans = [i for i in range(len(past) - 1) if past[i] <= 0 <= past[i + 1]]
        if not spans:
            return None
        piece = self._piece(spans[-1])
        low, high = self._u[spans[-1] : spans[-1] + 2]

        def miss(u: float) -> float:
            return piece(u) - control

        if miss(low) * miss(high) >= 0:  # on a node, to rounding
            return piece, min(low, high, key=lambda end: abs(miss(end)))
        return piece, brentq(miss, low, high, xtol=1e-14)

    def _piece(self, left: int) -> Polynomial:
        if left not in self._pieces:
            stencil = self._stencil(left)
            nodes = [self._nodes[i] for i in stencil]
            slopes = [node.slope * (1 - node.rho / self._full) for node in nodes]
            self._pieces[left] = Polynomial(
                [self._u[i] for i in stencil for _ in range(2)],
                [
                    x
                    for node, slope in zip(nodes, slopes, strict=True)
                    for x in (node.control, slope)
                ],
            )
        return self._pieces[left]

    def _stencil(self, left: int) -> list[int]:
        """The ends of an interval, then its neighbours."""
        least_gap = CROWDED * (self._u[left + 1] - self._u[left])
        stencil = [left, left + 1]
        for outwards in (range(left, -1, -1), range(left + 1, len(self._nodes))):
            chain = [outwards[0]]
            for i in outwards[1:]:
                if abs(self._u[i] - self._u[chain[-1]]) >= least_gap:
                    chain.append(i)
            stencil += chain[1 : 1 + NEIGHBOURS]
        return stencil
