"""A level's rulers at any control between its saved nodes."""

import math

from ...storage.records import LevelRecord
from ..polynomial import Polynomial

NODES = 5  # nearest ones: degree 9 where slopes were saved
REACH = 0.3  # in ln distance beyond the last node, for a quantity without slopes
_SLOPES = {"length": "length_slope", "structure_factor": "structure_slope"}


class Rulers:
    """Logarithms, as polynomials in ln(distance from the critical value). NaN out of range."""

    def __init__(self, level: LevelRecord) -> None:
        self.n, self._level = level.n, level
        by_rho = {node.rho: node.slope for node in level.curve}
        self._rulers = [r for r in level.rulers or () if self._distance(r.control) > 0]
        self._places = [math.log(self._distance(ruler.control)) for ruler in self._rulers]
        self._climbs = [(r.control - level.critical_value) / by_rho[r.rho] for r in self._rulers]
        self._pieces: dict[tuple[str, tuple[int, ...]], Polynomial] = {}
        controls = [ruler.control for ruler in self._rulers]
        self.span = (min(controls), max(controls)) if len(controls) > 2 else None

    def log(self, name: str, control: float) -> float:
        """Of a field of `Ruler`, of the "shift" from the critical value, or of the "response".

        That is d ln rho / d control.
        """
        if not (distance := self._distance(control)) > 0:
            return math.nan
        place = math.log(distance)
        if name == "shift":
            return place
        if (piece := self._piece("rho" if name == "response" else name, place)) is None:
            return math.nan
        if name != "response":
            return piece(place)
        return math.log(climb) - place if (climb := piece.derivative(place)) > 0 else math.nan

    def _distance(self, control: float) -> float:
        return (control - self._level.critical_value) * self._level.active_side

    def _piece(self, name: str, place: float) -> Polynomial | None:
        known = [i for i, ruler in enumerate(self._rulers) if getattr(ruler, name)]
        has_slopes = name == "rho" or name in _SLOPES
        reach = 1e-9 if has_slopes else REACH
        if (
            len(known) < 3
            or not self._places[known[0]] - reach < place < self._places[known[-1]] + reach
        ):
            return None
        nearest = tuple(sorted(sorted(known, key=lambda i: abs(self._places[i] - place))[:NODES]))
        if (name, nearest) not in self._pieces:
            rows = []
            for i in nearest:
                rows.append((self._places[i], math.log(abs(getattr(self._rulers[i], name)))))
                if has_slopes:  # a repeated abscissa marks a slope
                    slope = 1.0 if name == "rho" else getattr(self._rulers[i], _SLOPES[name])
                    rows.append((self._places[i], slope * self._climbs[i]))
            self._pieces[name, nearest] = Polynomial(*zip(*rows, strict=True))
        return self._pieces[name, nearest]
