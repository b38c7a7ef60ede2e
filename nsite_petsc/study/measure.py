"""All that the main job computes at one n, in stages that can be resumed at any point."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace

import numpy as np
from scipy.optimize import brentq

from .. import sizes
from ..errors import ConvergenceError
from ..hierarchy.context import Context
from ..hierarchy.level import Level
from ..sizes import extent
from ..solvers.branches.boundaries import next_boundary
from ..solvers.branches.diagram import Boundary
from ..solvers.continuation.geometry import Node, Nodes, u_resolution
from ..solvers.fallback import attempt
from ..solvers.modes.settings import MODES
from ..solvers.newton.checks import checked
from ..solvers.paths import Branch
from ..solvers.point import History, Point
from ..solvers.settings import CURVE_ACCURACY, ROUGH, SMALL_CHANGE, STEADY, STRETCH
from ..solvers.stationary import StationarySolver
from ..solvers.stretch import Stretch
from ..solvers.time.decay import NotExponentialError, absorbing_state
from ..solvers.time.relaxation import relaxation_rate
from ..solvers.transitions import no_transition
from ..storage.records import CurveNode, DecayRate, LevelRecord, SlowModes
from .checkpoint import Progress
from .scaling import lengths, slow_modes, with_rates
from .settings import MEASURING

LOST_GAMMA = "gamma was lost, and a rerun tries again: "


def main_boundary(level: Level) -> Boundary:
    """The one that `critical` gives, unless that is just an end of the control's range."""
    context, found = level.context, StationarySolver(level).boundaries()
    if inner := [b for b in found if np.isfinite(context.axis.scaled(b.value))]:
        return inner[0]
    raise no_transition(
        context, level.n, f"rho vanishes only at {context.describe(found[0].value)}"
    )


class LevelStudy:
    """Fills a `LevelRecord`, and tells `report` of each step that need not be repeated."""

    def __init__(
        self,
        context: Context,
        make_level: Callable[[], Level],
        previous_value: float | None,
        progress: Progress,
        report: Callable[[Progress], None],
    ) -> None:
        self._context, self._previous_value = context, previous_value
        self._meter = self._read_meter()  # building the level is part of the stage
        self.level = level = make_level()
        self.progress, self._report = progress, report
        self._cheap = level.size <= sizes.MEDIUM
        self._multiples = (1, 2) if self._cheap else (1,)

    @property
    def record(self) -> LevelRecord:
        assert self.progress.record is not None
        return replace(self.progress.record, work=self.progress.work)

    @property
    def shift(self) -> float:
        """The last change of the critical value, times the number of levels up to this one.

        It is Delta_n up to a factor that tends to a constant, yet needs no limit, which would
        change with every n that is added.
        """
        value = self.record.critical_value
        size = max(abs(value), self.level.context.axis.derivative(value))
        previous = 0.0 if self.level.n == 1 else self._previous_value
        shift = 0.0 if previous is None else extent(self.level.n) * abs(value - previous)
        return shift if shift > ROUGH * size else MEASURING.usual_shift * size

    def find_transition(self, below: Boundary | None) -> Boundary:
        level, found = self.level, None
        if below:
            with attempt("grid sequencing of a transition"):
                found = next_boundary(level, below, self.progress.history, self._remember)
        if found is None or not np.isfinite(level.context.axis.scaled(found.value)):
            found = main_boundary(level)
        self.begin_curve(found)
        self._book_work("critical")
        return found

    def begin_curve(self, found: Boundary) -> None:
        level = self.level
        first = CurveNode(found.rho_at_fold or 0.0, found.value, 0.0)
        history: History = ()
        if found.point is not None:
            start = Branch(level).node(found.point)
            history = (start.point,)
            if not found.rho_at_fold:
                first = _curve_node(_by_log_rho(start))
        fields = (found.value, found.rho_at_fold, found.active_side, (first,), (), ())
        record = LevelRecord(level.n, level.size, *fields, rulers=())
        self.progress = replace(self.progress, stage="curve", record=record, history=history)

    def trace_curve(self) -> None:
        """The states of the active branch, and then the modes of a few of them.

        Modes take the most memory, so they wait until the polynomial has been freed.
        """
        if not self.progress.history:
            self._cut_short("rho jumps, and no branch ends there")
        elif self.progress.stage == "curve":
            kept = self._interpolate()
            self._book_work("curve")
            self.progress = replace(self.progress, stage="modes")
            self._remember(kept)
            del kept
        while len(self.progress.history) > 1:
            self._measure_modes(self.progress.history[:2])
            self._remember(self.progress.history[1:])
        self.progress = replace(self.progress, stage="decay", history=())

    def measure_decays(self, gamma_x: float) -> None:
        """Those that the record lacks. A failure leaves a note, since the rest is still good."""
        level, value = self.level, self.record.critical_value
        for multiple in self._multiples[len(self.record.decays) :]:
            distance = -gamma_x * self.shift * multiple
            control = value - self.record.active_side * distance
            try:
                if not level.context.allows(control):
                    raise NotExponentialError("the absorbing phase does not reach so far")
                end = absorbing_state(level, control, self.progress.history, self._remember)
                rate = DecayRate(distance, relaxation_rate(level, end)[0])
                del end
            except NotExponentialError as error:
                self._note("decay", f"no gamma at x = {gamma_x * multiple:g}: {error}")
                break
            except ConvergenceError as error:
                self._note("decay", f"{LOST_GAMMA}{error}")
                break
            self._update("decay", decays=(*self.record.decays, rate))
            self._remember(())
        self.progress = replace(self.progress, stage="done", history=())

    def _interpolate(self) -> History:
        """Read all states from one polynomial. Returns those for the modes, after a neighbour."""
        if len(self.progress.history) == 1:
            with attempt("continuation from the transition"):  # else the polynomial starts here
                self._leave_transition()
        stretch = Stretch(self.level, self.progress.history)
        try:
            self._grow(stretch)
        except ConvergenceError:  # the nodes so far are good
            self._cut_short("the branch could not be followed further")
        while stretch.refine():
            self._remember(stretch.nodes)
        kept = stretch.nodes[:1]
        try:
            for point, x in self._read(stretch):
                if self._wants_rates(x) or self._wants_slow_modes(x):
                    kept = (*kept, point)
                elif len(kept) == 1:
                    kept = (point,)
        except ConvergenceError:
            self._cut_short("a state of the branch could not be solved for")
        stretch.nodes = ()  # brentq has left a cycle of references that holds the stretch
        return kept

    def _leave_transition(self) -> None:
        """Step up to the first x. A polynomial would converge slowly over these decades of rho."""
        path = Branch(self.level, accuracy=CURVE_ACCURACY)
        ratio = MEASURING.cheap_ratio if self._cheap else MEASURING.ratio
        last = path.node(self.progress.history[0])
        nodes: Nodes = (last.facing(last.dlog_rho),)
        if self._cheap and self.record.rho_at_fold and len(self.record.curve) == 1:
            with attempt("the unstable branch"):  # it only adorns a figure
                self._add_unstable_branch(path, nodes)
        while (last := nodes[-1]).dlog_rho > abs(last.du):
            x, rise = self._x(last.point.control), abs(_by_log_rho(last).slope) / self.shift
            step = np.log(ratio)
            if min(x, rise) > 0:  # aim a little short of the first x, as if x were a power of rho
                step = min(step, np.log(MEASURING.xs[0] / x) / min(rise / x, 2) - STEADY)
            if step < np.log(ratio) / 2:
                return
            nodes = (last, node := path.advance(nodes, step / last.dlog_rho))
            is_onward = node.du * self._side > -u_resolution(node) and node.dlog_rho > 0
            if not (is_onward and self._x(node.point.control) < MEASURING.xs[0]):
                return
            self._add_to_curve(checked(self.level, _by_log_rho(node)))
            self._remember((node.point,))

    def _grow(self, stretch: Stretch) -> None:
        """Until it reaches far enough, or rho levels off, or the branch turns back."""
        axis = self._context.axis
        while stretch.is_growing:
            last, step = stretch.nodes[-1], STRETCH.longest_step
            if (x := self._x(last.control)) > MEASURING.reach or last.rho > MEASURING.highest_rho:
                return
            if len(stretch.nodes) > 1:
                before, gap = stretch.nodes[-2], stretch.ts[-1] - stretch.ts[-2]
                du = (axis.scaled(last.control) - axis.scaled(before.control)) * self._side
                if not -STRETCH.loosest < du < last.log_rho - before.log_rho:
                    return
                if x > (earlier := self._x(before.control)) > 0:  # as if x were a power of rho
                    step = gap * np.log(MEASURING.xs[-1] / x) / np.log(x / earlier)
                    step = np.clip(step + SMALL_CHANGE, gap / 4, STRETCH.longest_step)
            stretch.grow(step)
            self._remember(stretch.nodes)

    def _saved_states(self, stretch: Stretch) -> list[tuple[float, float]]:
        """The t of each, and its x; or 0 for those that only fill in the curve."""
        start, side = stretch.coordinate(self._start_rho(stretch)), self._side
        ts = stretch.grid()
        if len(stretch.nodes) == 1 or ts[-1] <= start:
            return []
        rises = side * stretch.u(ts := ts[ts > start])
        noise = max(STRETCH.loosest, min(stretch.error, SMALL_CHANGE))
        if (turned := np.flatnonzero(rises < np.maximum.accumulate(rises) - noise)).size:
            self._cut_short("the branch folds again")
            ts = ts[: max(1, rises[: turned[0]].argmax())]

        def miss(t: float, x: float) -> float:
            return self._x(self._context.axis.control(float(stretch.u(t)))) - x

        xs = [x for x in MEASURING.xs if miss(ts[0], x) < 0 < miss(ts[-1], x)]
        found = [(brentq(miss, ts[0], ts[-1], args=(x,)), x) for x in xs]
        if MEASURING.xs[-1] not in xs:
            found.append((ts[-1], 0.0))
        count = int(np.ceil((found[0][0] - start) / MEASURING.spacing))
        return [(t, 0.0) for t in np.linspace(start, found[0][0], count + 1)[1:-1]] + found

    def _read(self, stretch: Stretch) -> Iterator[tuple[Point, float]]:
        """Each saved state and its x. The record gets those that it lacks, with their lengths."""
        wanted = self._context.comm.broadcast(self._saved_states(stretch))
        done = sum(node.rho > self._start_rho(stretch) for node in self.record.curve)
        low, high = (MEASURING.xs[0], np.inf) if self._cheap else MEASURING.lengths_between
        for i, (t, x) in enumerate(wanted):
            point = stretch.state(t)
            if i >= done:
                self._book_work("curve")
                if low <= x <= high and (found := lengths(self.level, point)):
                    self._update("rulers", rulers=(*(self.record.rulers or ()), found))
                self._add_to_curve(point)
                self._remember(stretch.nodes)
            yield point, x

    def _wants_rates(self, x: float) -> bool:
        low, high = MEASURING.cheap_rates_between if self._cheap else MEASURING.rates_between
        return low <= x <= high

    def _wants_slow_modes(self, x: float) -> bool:
        return x / MEASURING.slow_modes_at in self._multiples

    def _measure_modes(self, neighbours: History) -> None:
        """At the second of two states. A cheap level gets more slow modes."""
        level, record, control = self.level, self.record, neighbours[-1].control
        x, distance = _nearest_x(self._x(control)), self._x(control) * self.shift
        if self._wants_rates(x) and record.rulers:
            rulers = tuple(
                with_rates(at, level, neighbours) if _nearest_x(self._x(at.control)) == x else at
                for at in record.rulers
            )
            self._update("rulers", rulers=rulers)
        known = [_nearest_x(modes.distance / self.shift) for modes in record.slow_modes]
        if self._wants_slow_modes(x) and x not in known:
            values = slow_modes(level, neighbours, MODES.watched if self._cheap else 1)
            if pairs := tuple((value.real, value.imag) for value in values):
                self._update("modes", slow_modes=(*record.slow_modes, SlowModes(distance, pairs)))

    def _start_rho(self, stretch: Stretch) -> float:
        """The first node may lie just beside a fold, on either side."""
        return max(stretch.nodes[0].rho, self.record.rho_at_fold or 0.0)

    def _add_unstable_branch(self, path: Branch, nodes: Nodes) -> None:
        while len(nodes) <= 3 and (last := nodes[-1]).dlog_rho > abs(last.du):
            distance = -np.log(MEASURING.cheap_ratio) / last.dlog_rho
            nodes = (*nodes, path.advance(nodes[-2:], distance))
            self._add_to_curve(checked(self.level, _by_log_rho(nodes[-1])))

    def _add_to_curve(self, point: Point) -> None:
        curve = (*self.record.curve, _curve_node(point))
        self._update("curve", curve=tuple(sorted(curve, key=lambda node: node.rho)))

    @property
    def _side(self) -> int:
        return self.record.active_side

    def _x(self, control: float) -> float:
        """The distance into the active phase, in units of the shift."""
        return float((control - self.record.critical_value) * self._side / self.shift)

    def _cut_short(self, reason: str) -> None:
        self._note("curve", f"the curve is cut short: {reason}")

    def _note(self, stage: str, note: str) -> None:
        """It names no n and no value, so that the report can give it once for all its levels."""
        self._update(stage, notes=tuple(dict.fromkeys((*self.record.notes, note))))

    def _update(self, stage: str, **changes: tuple) -> None:
        self._book_work(stage)
        record = replace(self.record, **changes)  # type: ignore[arg-type]
        self.progress = replace(self.progress, record=record)

    def _remember(self, history: History) -> None:
        self._book_work(self.progress.stage)
        self.progress = replace(self.progress, history=history)
        self._report(self.progress)

    def _book_work(self, stage: str) -> None:
        """Book the time and the steps since the last booking to `stage`."""
        before, self._meter = self._meter, self._read_meter()
        booked = self.progress.work.get(stage, {})
        ranks = {"ranks": self._context.comm.size}
        spent = {key: booked.get(key, 0) + self._meter[key] - before[key] for key in before}
        self.progress = replace(self.progress, work={**self.progress.work, stage: spent | ranks})

    def _read_meter(self) -> dict[str, float]:
        return {"seconds": time.monotonic(), **asdict(self._context.engine.work)}


def _nearest_x(x: float) -> float:
    return min(MEASURING.xs, key=lambda saved: abs(saved - x))


def _by_log_rho(node: Node) -> Point:
    return replace(node.point, tangent=None, slope=node.point.slope / node.dlog_rho)


def _curve_node(point: Point) -> CurveNode:
    """Of a point whose slope is by ln rho."""
    return CurveNode(point.rho, float(point.control), float(point.slope))
