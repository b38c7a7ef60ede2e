"""Where along a path it folds, where a test changes sign, and where it leaves for an edge."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...errors import ConvergenceError
from ..equations.level import Level
from ..settings import SPECIALS
from . import geometry
from .geometry import Arc, Node, Nodes
from .path import Continuation, PathLostError


@dataclass(frozen=True)
class Edge:
    """The end of a branch on which some probabilities tend to zero."""

    place: float
    rho: float  # 0 at an onset


def place_blur(*nodes: Node) -> float:
    """The least difference in place, or in pace, that rounding cannot account for."""
    return max(SPECIALS.resolution, SPECIALS.noise_margin * max(n.place_noise for n in nodes))


def turns_between(first: Node, second: Node) -> bool:
    blur = place_blur(first, second)
    return first.pace * second.pace < 0 and max(abs(first.pace), abs(second.pace)) > blur


def distance_to_fold(level: Level, trail: Nodes, side: float) -> float:
    """From the last node to the zero of the pace, by a safeguarded secant; infinite if unknown.

    Unless the trail has passed the fold, it is sought where the control leaves the given `side`.
    """
    last = trail[-1]
    arcs = [Arc(level, last, node) for node in trail[:-1]]
    across = [arc.gap for arc in arcs if turns_between(arc.other, last)]
    far = min(across, key=abs, default=np.copysign(np.inf, -last.pace * side))
    # Near an onset the control is a polynomial in rho, not in its logarithm.
    bend = np.copysign(max(abs(last.climb), SPECIALS.fold_step), last.climb)
    gaps = np.array([0.0, *(arc.gap for arc in arcs)])
    paces = np.array([last.pace, *(arc.other.pace * arc.stretch for arc in arcs)])
    roots = []
    if arcs:
        fit = np.polynomial.Polynomial.fit(
            np.expm1(bend * gaps), paces / np.exp(bend * gaps), len(arcs)
        )
        roots = [
            np.log1p(z.real) / bend for z in map(complex, fit.roots()) if not z.imag and z.real > -1
        ]
    return float(
        min(
            (root for root in roots if 0 <= root / np.sign(far) < abs(far)),
            key=abs,
            default=far / 2,
        )
    )


def kept_around_fold(level: Level, trail: Nodes, node: Node) -> Nodes:
    """The trail after `node`, which keeps the nearest node from the other side of the fold."""
    kept = trail[-2:]
    across = [other for other in trail if turns_between(other, node)]
    if len(kept) == 2 and across:
        far = min(across, key=lambda n: abs(geometry.distance_ahead(level, node, n.position)))
        kept = kept if far in kept else (far, kept[-1])
    return (*kept, node)


def fold_ahead(level: Level, node: Node, distance: float) -> Node:
    """The fold itself, a very short `distance` from `node`. It is extrapolated, not solved."""
    place = node.place + node.pace * distance / 2
    point = replace(
        node.point,
        p=node.point.p * np.exp(distance * node.tangent.log_p),
        rho=float(node.point.rho * np.exp(distance * node.climb)),
        control=level.context.axis.control(place),
        slope=0.0,
    )
    return replace(node, point=point, place=place, pace=0.0)


def fold_step(level: Level) -> float:
    return SPECIALS.cheap_fold_step if level.operator.is_direct else SPECIALS.fold_step


def locate_fold(
    path: Continuation, first: Node, second: Node, matters: Callable[[float, float], bool]
) -> tuple[Node, Node]:
    """The fold between two nodes, and the solved node nearest to it.

    It is refined only while it `matters` where the fold lies between two places.
    """
    level = path.level
    trail: Nodes = (first, second) if abs(second.pace) < abs(first.pace) else (second, first)
    for _ in range(SPECIALS.most_refinements):
        distance = distance_to_fold(level, trail, 1.0)
        if not np.isfinite(distance):  # all paces are lost in rounding
            distance = 0.0
        place, reach = trail[-1].place, 2 * abs(trail[-1].pace * distance)
        if abs(distance) < fold_step(level) or not matters(place - reach, place + reach):
            break
        try:
            trail = kept_around_fold(level, trail, path.advance(trail, distance))
        except PathLostError:  # the side branch of a pitchfork turns at a singular point
            if abs(distance) > SPECIALS.fold_step:
                raise
            break
    else:
        raise PathLostError(path.describe_loss(trail[-1]))
    return fold_ahead(level, trail[-1], distance), trail[-1]


def locate_zero(
    path: Continuation, first: Node, second: Node, test: Callable[[Node], float]
) -> Node:
    """Where `test`, which is smooth, changes sign between two nodes.

    The path may be singular just there. So nodes close in from both sides, and the last short
    stretch is interpolated.
    """
    ends = [(first, test(first)), (second, test(second))]
    for _ in range(SPECIALS.most_refinements):
        (first, before), (second, after) = ends
        arc = Arc(path.level, first, second)
        share = float(np.clip(before / (before - after), 0, 1)) if before != after else 0.5
        if abs(arc.gap) < SPECIALS.crossing_bracket:
            return _interpolated(path, arc, share * arc.gap)
        # Aim short of the zero from the farther end, so that this end is the one that moves.
        share += SPECIALS.crossing_margin * (1 if share < 0.5 else -1)
        node = path.between(arc, share * arc.gap)
        value = test(node)
        ends[0 if value * before > 0 else 1] = (node, value)
    raise PathLostError(path.describe_loss(first))


def locate_change(
    path: Continuation, first: Node, second: Node, is_beyond: Callable[[Node], bool]
) -> Node:
    """Where a test that only says yes or no changes its answer, by bisection."""
    while abs((arc := Arc(path.level, first, second)).gap) > SPECIALS.resolution:
        node = path.step(first, second, arc.gap / 2)
        first, second = (first, node) if is_beyond(node) else (node, second)
    return first


def edge_ahead(level: Level, trail: Nodes) -> Edge | None:
    """The limit of a path that is leaving for an edge, once that limit is sure.

    The control and rho are smooth functions of v, the sum of the vanishing probabilities. They are
    extrapolated to v = 0 from three nodes and from two, and the results must agree.
    """
    last = trail[-1]
    if len(trail) < 3 or abs(last.pace) > SPECIALS.edge_reach:
        return None
    falls = -last.tangent.log_p
    fastest = level.team.max(falls.max(initial=0.0))
    vanishing = falls > SPECIALS.vanishing * fastest / level.n
    amounts = np.array([level.total(node.point.p * vanishing) for node in trail])
    if not (np.diff(amounts) < 0).all() or amounts[-1] == 0:
        return None
    rates = [level.total(n.point.p * n.tangent.log_p * vanishing) for n in trail] / amounts
    if not (rates < 0).all():
        return None
    amounts /= amounts[-1]

    def extrapolate(values: list[float], slopes: list[float], count: int) -> np.ndarray:
        parts = (amounts, np.subtract(values, values[-1]), np.array(slopes) / (rates * amounts))
        return _osculating(*(part[-count:] for part in parts))

    places = ([node.place for node in trail], [node.pace for node in trail])
    fine, coarse = extrapolate(*places, 3), extrapolate(*places, 2)
    blur = place_blur(*trail)
    if blur > SPECIALS.worst_error:
        raise ConvergenceError(
            f"at n = {level.n} rounding hides the end of the branch near "
            f"{level.context.describe(last.point.control)}; make the rates less unequal"
        )
    ahead = np.polynomial.polynomial.polyval(np.linspace(1, 0, 33), fine)
    hidden_fold = (np.abs(np.diff(ahead)).sum() - abs(ahead[-1] - ahead[0])) / 2
    # The two can agree by chance if the oldest node is far out, so a parabola must be close too.
    cubic_term = abs(coarse[3]) * amounts[-2]
    if max(abs(fine[0] - coarse[0]), hidden_fold, cubic_term / SPECIALS.cubic_margin) > blur:
        return None

    before, power = (node.climb / rate for node, rate in zip(trail[1:], rates[1:], strict=True))
    if power > SPECIALS.vanishing_rho and abs(power - before) < SPECIALS.steady_power * power:
        return Edge(last.place + fine[0], 0.0)
    if abs(power) < SPECIALS.lasting_rho and abs(power) <= abs(before) + blur:
        rhos = [node.point.rho for node in trail], [n.climb * n.point.rho for n in trail]
        return Edge(last.place + fine[0], last.point.rho + extrapolate(*rhos, 3)[0])
    return None


def _osculating(places: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The coefficients, lowest first, of the polynomial with the given values and slopes."""
    powers = np.arange(2 * len(places))
    rows = places[:, np.newaxis] ** powers
    sizes = rows[:, -1:]  # equal rows keep the elimination accurate
    matrix = np.vstack([rows / sizes, rows * powers / sizes])
    return np.linalg.solve(
        matrix, np.concatenate([values, slopes * places]) / np.tile(sizes[:, 0], 2)
    )


def _interpolated(path: Continuation, arc: Arc, distance: float) -> Node:
    base, (log_p, log_rho, place) = arc.base, arc.position(distance)
    control = path.level.context.axis.control(place)
    p, rho = np.exp(log_p) * (base.point.p > 0), float(np.exp(log_rho))
    return replace(base, point=replace(base.point, p=p, rho=rho, control=control), place=place)
