"""The main job: every level from 1 to n, each saved as it is finished."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, TypeVar

from ..errors import ConvergenceError, NoTransitionError
from ..library.points import provenance
from ..models import load_model
from ..runtime.stopping import Stopped, StopRequest
from ..solvers.branches.diagram import Boundary
from ..solvers.equations.context import Context
from ..solvers.equations.level import Level
from ..solvers.settings import SURVEY
from ..storage import FolderLock
from ..storage.records import Checks, LevelRecord, RunRecord, SkippedLevel
from .checkpoint import Checkpoints, Progress
from .crosschecks import run_checks
from .folder import Identity, RunFolder
from .measure import LevelStudy, main_boundary

T = TypeVar("T")

_MANY_RANKS, _TOO_SMALL_TO_SHARE = 8, 10_000


@dataclass(frozen=True)
class JobSettings:
    n: int
    out: Path
    gamma_x: float
    checks: bool = False
    max_seconds: float | None = None


class Reporter(Protocol):
    def stage(self, n: int, name: str) -> None: ...

    def finished(self, record: LevelRecord, resumed: bool) -> None: ...

    def say(self, message: str) -> None: ...


class Job:
    def __init__(self, context: Context, settings: JobSettings, reporter: Reporter) -> None:
        self._context = replace(context, heartbeat=self._stop_if_asked)
        self._team, self._settings, self._reporter = context.team, settings, reporter
        self._identity = Identity(context.model.fingerprint(), context.held_zeta, settings.gamma_x)
        self._folder = RunFolder(settings.out, reporter.say)
        self._checkpoints = Checkpoints(context, self._identity, reporter.say)
        self._stop = StopRequest(context.team, settings.max_seconds)
        self._steps_done = 0

    def run(self, conclude: Callable[[RunRecord], T]) -> T:
        """Compute what the folder lacks; then rank 0 calls `conclude`, still holding the lock."""
        model, on_leader = self._context.model, self._team.on_leader
        is_paper_model = model.fingerprint() == load_model("sandpile").fingerprint()
        described = (model.name, model.to_toml(), model.parameter, is_paper_model)
        run = RunRecord(*described, self._settings.gamma_x, levels=())
        with ExitStack() as stack:
            stack.enter_context(self._stop)
            on_leader(lambda: self._claim_folder(stack, run))
            run = replace(run, levels=self._levels(self._settings.n, self._small_levels_alone()))
            finished = [level.n for level in run.levels]
            skipped = on_leader(lambda: self._folder.skipped(finished))
            run = replace(
                run, skipped=tuple(level for level in skipped if level.n <= self._settings.n)
            )
            run = replace(run, checks=self._checks(run))
            return on_leader(lambda: conclude(run))

    def _small_levels_alone(self) -> int:
        """Many ranks would only talk on small levels, so rank 0 does them; return the last."""
        sizes = map(self._context.unknowns, range(1, self._settings.n + 1))
        last = sum(size <= _TOO_SMALL_TO_SHARE for size in sizes)
        if self._team.size < _MANY_RANKS:
            return 0

        def compute() -> int:
            job = Job(self._context.alone(), self._settings, self._reporter)
            with job._stop:
                job._levels(last, reported=0)
            return job._steps_done

        self._steps_done += self._team.on_leader(compute)
        return last

    def _claim_folder(self, stack: ExitStack, run: RunRecord) -> None:
        self._folder.refuse_other_run(self._identity)  # before the lock file touches it
        stack.enter_context(FolderLock(self._folder.path))
        self._folder.refuse_other_run(self._identity)
        self._folder.start(self._identity, run)

    def _levels(self, last: int, reported: int) -> tuple[LevelRecord, ...]:
        records = self._team.on_leader(self._folder.levels)
        for n in range(reported + 1, last + 1):
            resumed = n in records
            try:
                if not resumed:
                    records[n] = self._compute(n, records.get(n - 1))
            except (NoTransitionError, ConvergenceError) as error:
                self._skip(n, error, any(finished < n for finished in records))
                continue
            except Stopped:
                self._checkpoints.flush()
                raise
            self._checkpoints.discard(self._folder.progress_path(n))
            self._reporter.finished(records[n], resumed)
        return tuple(records[n] for n in sorted(records) if n <= last)

    def _skip(self, n: int, error: Exception, has_results: bool) -> None:
        """Small clusters may miss a transition that larger ones have, so the job goes on."""
        level = SkippedLevel(n, str(error).partition(";")[0])
        self._team.on_leader(lambda: self._folder.save_skipped(self._identity, level))
        self._checkpoints.discard(self._folder.progress_path(n))
        is_last, failed = n == self._settings.n, isinstance(error, ConvergenceError)
        is_small = self._context.unknowns(n) <= SURVEY.tested_size
        if (is_last or not is_small) and (failed or not has_results):
            raise error
        self._reporter.say(f"n = {n}: left out, {level.reason}")

    def _compute(self, n: int, previous: LevelRecord | None) -> LevelRecord:
        path = self._folder.progress_path(n)
        progress = self._checkpoints.load(path, n) or Progress()
        resumed_trail = progress.trail

        def report(progress: Progress) -> None:
            self._steps_done += progress.trail is not resumed_trail
            self._checkpoints.note(path, n, progress)

        self._stop_if_asked()
        below = self._transition(previous) if previous and progress.stage == "critical" else None
        with Level(self._context, n) as level:
            previous_value = previous.critical_value if previous else None
            study = LevelStudy(level, previous_value, progress, report)
            if study.progress.stage == "critical":
                self._reporter.stage(n, "critical point")
                self._save_transition(n, study.find_transition(below))
                report(study.progress)
            del below, progress
            if study.progress.stage == "curve":
                self._reporter.stage(n, "curve")
                study.trace_curve()
            self._reporter.stage(n, "relaxation")
            study.measure_decays(self._settings.gamma_x)
        record = self._team.broadcast(
            replace(study.record, provenance=provenance(self._context.engine))
        )
        self._team.on_leader(lambda: self._folder.save_level(self._identity, record))
        return record

    def _transition(self, record: LevelRecord) -> Boundary:
        """That of a finished level, from its saved state if that is intact."""
        n = record.n
        if saved := self._checkpoints.load(self._folder.state_path(n), n):
            point = saved.trail[0] if saved.trail else None
            return Boundary(record.critical_value, record.rho_at_fold, record.active_side, point)
        with Level(self._context, n) as level:
            transition = main_boundary(level)
        self._save_transition(n, transition)
        return transition

    def _save_transition(self, n: int, transition: Boundary) -> None:
        point = transition.point
        state = Progress(trail=(replace(point, tangent=None),) if point else ())
        self._checkpoints.save(self._folder.state_path(n), n, state)

    def _checks(self, run: RunRecord) -> Checks | None:
        checks = self._team.on_leader(self._folder.checks)
        if checks is None and self._settings.checks:
            self._reporter.stage(self._settings.n, "checks")
            self._steps_done += 1
            made = checks = run_checks(self._context, run.levels)
            self._team.on_leader(lambda: self._folder.save_checks(self._identity, made))
        return checks

    def _stop_if_asked(self) -> None:
        # The time limit waits for one finished step, or a short one could be requeued for ever.
        if reason := self._stop.reason(mind_the_time=self._steps_done > 0):
            raise Stopped(
                f"stopped because {reason}; the work is saved, so run the same command again"
            )
