"""All that the main job computes at one n, in stages that can be resumed at any point."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np

from ..errors import ConvergenceError
from ..solvers.branches.branch import advance, control_scale, reach
from ..solvers.branches.critical import Transition, find_transition
from ..solvers.equations.level import Level
from ..solvers.equations.point import Point, Trail
from ..solvers.modes.slowest import nearest_eigenvalue
from ..solvers.modes.spectrum import Linearisation
from ..solvers.time.decay import NotExponentialError, relaxation_rate
from ..solvers.time.pacing import absorbing_state
from ..storage.records import CurveNode, DecayRate, LevelRecord, SlowModes
from .checkpoint import Progress

# Distances from the critical value are in units of the shift (see `LevelStudy.shift`).
_SLOW_MODES_AT = 0.25
_CURVE_REACHES = 3.5
_CHEAP = 10_000  # unknowns up to which we measure more than the fits strictly need


class LevelStudy:
    """Fills a `LevelRecord`, and tells `report` of each step that need not be repeated."""

    def __init__(
        self,
        level: Level,
        previous_value: float | None,
        progress: Progress,
        report: Callable[[Progress], None],
    ) -> None:
        self._level, self._previous_value = level, previous_value
        self.progress, self._report = progress, report
        self._cheap = level.size <= _CHEAP
        self._multiples = (1, 2) if self._cheap else (1,)
        self._meter = self._read_meter()

    @property
    def record(self) -> LevelRecord:
        assert self.progress.record is not None
        return replace(self.progress.record, work=self.progress.work)

    @property
    def shift(self) -> float:
        """n times the last change of the critical value.

        It is Delta_n up to a factor that tends to a constant, yet needs no limit, which would
        change with every n that is added.
        """
        value = self.record.critical_value
        shift = self._level.n * abs(value - (self._previous_value or 0.0))
        return shift if shift > 1e-6 * abs(value) + 1e-9 else 0.1 * max(abs(value), 0.1)

    def find_transition(self, below: Transition | None) -> Transition:
        level = self._level
        found = find_transition(level, below, self.progress.trail, self._remember)
        start = found.point
        first = CurveNode(start.rho, start.control, start.slope)
        if found.rho_at_fold is not None:
            first = CurveNode(found.rho_at_fold, found.value, 0.0)
        fields = (found.value, found.rho_at_fold, found.active_side, (first,), (), ())
        record = LevelRecord(level.n, level.size, *fields)
        self._book_work("critical")
        self.progress = replace(self.progress, stage="curve", record=record, trail=(start,))
        return found

    def trace_curve(self) -> None:
        """Climb the active branch, with the slow modes on the way."""
        level, trail = self._level, self.progress.trail
        if len(trail) == 1 and self._cheap and self.record.rho_at_fold:
            self._add_unstable_nodes(trail)
        while self._distance(last := trail[-1]) < _CURVE_REACHES * self.shift:
            steepness = abs(last.slope) / control_scale(level, last)
            if steepness > 1.0 or last.rho > 0.6:  # rho levels off; the fits do not look so far
                break
            if self._distance(last) < 0.015 * self.shift:
                ratio = 2.0 if self._cheap else 4.0
            else:
                ratio = 1.4 if self._cheap else 1.75
            step = min(np.log(ratio), 0.1 / max(steepness, 1e-9))
            point = advance(level, trail, last.log_rho + step)
            if point.slope * self.record.active_side <= 0:
                raise ConvergenceError(
                    f"the active branch at n = {level.n} folds again at rho = {point.rho:.3g}"
                )
            trail = (last, point)
            self._add_node(point)
            for distance in (_SLOW_MODES_AT * self.shift * m for m in self._multiples):
                if self._distance(last) < distance <= self._distance(point):
                    self._add_slow_modes(trail, distance)
            self._remember(trail)
        self.progress = replace(self.progress, stage="decay", trail=())

    def measure_decays(self, gamma_x: float) -> None:
        level, value = self._level, self.record.critical_value
        for multiple in self._multiples[len(self.record.decays) :]:
            distance = -gamma_x * self.shift * multiple
            control = value - self.record.active_side * distance
            try:
                if not level.context.allows(control):
                    raise NotExponentialError("the absorbing phase does not reach so far")
                state = absorbing_state(
                    level, control, value, trail=self.progress.trail, remember=self._remember
                )
                rate = DecayRate(distance, relaxation_rate(level, state))
            except (NotExponentialError, ConvergenceError) as error:  # the rest is still good
                note = f"no gamma at n = {level.n} and {control:g}: {error}"
                self._update("decay", notes=(*self.record.notes, note))
                return
            self._update("decay", decays=(*self.record.decays, rate))
            self._remember(())

    def _add_unstable_nodes(self, trail: Trail) -> None:
        for _ in range(3):
            trail = (trail[-1], advance(self._level, trail, trail[-1].log_rho - np.log(2)))
            self._add_node(trail[-1])

    def _add_node(self, point: Point) -> None:
        node = CurveNode(point.rho, float(point.control), float(point.slope))
        self._update("curve", curve=tuple(sorted((*self.record.curve, node), key=lambda n: n.rho)))

    def _add_slow_modes(self, trail: Trail, distance: float) -> None:
        side = self.record.active_side
        point = reach(self._level, trail, self.record.critical_value + side * distance, side)
        values = []
        if not self._cheap:
            with suppress(ConvergenceError):
                values = [nearest_eigenvalue(self._level, point, trail)]
        if not values:
            modes = Linearisation(self._level, point).slowest(4 if self._cheap else 1, 1e-9)
            values = [mode.eigenvalue for mode in modes]
        pairs = tuple((float(value.real), float(value.imag)) for value in values)
        if pairs:
            self._update("modes", slow_modes=(*self.record.slow_modes, SlowModes(distance, pairs)))

    def _distance(self, point: Point) -> float:
        return (point.control - self.record.critical_value) * self.record.active_side

    def _update(self, stage: str, **changes: tuple) -> None:
        self._book_work(stage)
        record = replace(self.record, **changes)  # type: ignore[arg-type]
        self.progress = replace(self.progress, record=record)

    def _remember(self, trail: Trail) -> None:
        self._book_work(self.progress.stage)
        self.progress = replace(self.progress, trail=trail)
        self._report(self.progress)

    def _book_work(self, stage: str) -> None:
        """Book the time and the steps since the last booking to `stage`."""
        before, self._meter = self._meter, self._read_meter()
        booked = self.progress.work.get(stage, {})
        spent = {key: booked.get(key, 0) + self._meter[key] - before[key] for key in before}
        self.progress = replace(self.progress, work={**self.progress.work, stage: spent})

    def _read_meter(self) -> dict[str, float]:
        return {"seconds": time.monotonic(), **asdict(self._level.context.engine.work)}
