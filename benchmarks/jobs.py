"""The main job on one rank and on several, and the model of its schedule against both."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from nsite_petsc.models import load_model
from nsite_petsc.study.costs import demands
from nsite_petsc.study.folder import RunFolder
from nsite_petsc.study.schedule import Task, duration, schedule, shortest_chain

from .tools import HEADING, Row, baseline, command, timed

CRITICAL_ACCURACY, GAMMA_ACCURACY = 1e-8, 0.005


class Run:
    """One main job from nothing, start-up and figures included."""

    def __init__(self, model: str, n: int, ranks: int, source: Path | None = None) -> None:
        with tempfile.TemporaryDirectory() as folder:
            words = ("--n", str(n), "--model", model, "--out", folder, "--json")
            self.seconds, answer = timed(lambda: command(*words, ranks=ranks, source=source))
            self._levels = json.loads(answer)["levels"]
            records = RunFolder(Path(folder), print).load().levels
        self.rulers = sum(record.work.get("rulers", {}).get("seconds", 0) for record in records)
        self.stages: dict[Task, float] = {}
        for record in records:
            for stage, cost in record.work.items():
                task = Task(record.n, "curve" if stage in ("modes", "rulers") else stage)
                self.stages[task] = self.stages.get(task, 0.0) + cost["seconds"]

    def gain_over(self, other: "Run") -> float:
        """Two runs of the same code must agree."""
        critical, gamma = self.distance_to(other)
        assert critical < CRITICAL_ACCURACY
        assert gamma < GAMMA_ACCURACY
        return other.seconds / self.seconds

    def distance_to(self, other: "Run") -> tuple[float, float]:
        """The largest difference of the critical values, and the largest relative one of gamma."""
        pairs = list(zip(self._levels, other._levels, strict=True))
        critical = max(abs(a["critical_value"] - b["critical_value"]) for a, b in pairs)
        return critical, max(abs(a["gamma_amplitude"] / b["gamma_amplitude"] - 1) for a, b in pairs)


def rows() -> Iterator[Row]:
    yield HEADING
    for source in {None, baseline()}:  # compiles the loops
        for model in ("sandpile", "contact"):
            command(
                "critical",
                "--n",
                "10" if model == "sandpile" else "16",
                "--model",
                model,
                source=source,
            )
            Run(model, 3, 1, source)
    yield from _job("sandpile", 11, against={1: "2.5", 2: "1"}, two_ranks="1.6", crowd=32)
    yield from _job("contact", 18, against={2: ""}, two_ranks="")
    yield from _job("sandpile", 13, against={2: "4"}, two_ranks="1.7")


def _job(
    model: str, n: int, against: dict[int, str], two_ranks: str, crowd: int = 0
) -> Iterator[Row]:
    name, runs = f"{model}, n = {n}", {ranks: Run(model, n, ranks) for ranks in (1, 2)}
    one, two = runs[1], runs[2]
    times = f"{one.seconds:.1f} s and {two.seconds:.1f} s"
    yield (
        f"{name}: two ranks against one",
        f"{two.gain_over(one):.2f} times faster",
        two_ranks,
        times,
    )
    added = f"{one.rulers / (one.seconds - one.rulers):.0%} more time"
    yield (f"{name}: reading the rulers", added, "25%", "their denser nodes are not counted")
    for ranks, target in against.items() if baseline() else ():
        old = Run(model, n, ranks, baseline())
        gain = f"{old.seconds / runs[ranks].seconds:.2f} times faster"
        critical, gamma = runs[ranks].distance_to(old)
        details = f"{old.seconds:.1f} s; critical values within {critical:.0e}, gamma {gamma:.1%}"
        yield (f"{name}, {ranks} rank(s), against the baseline", gain, target, details)

    # Start-up and the report are no stage. They are taken as they were on one rank.
    wanted, rest = (
        demands(load_model(model), n, measured=one.stages),
        one.seconds - sum(one.stages.values()),
    )
    modelled = duration(schedule(wanted, 2)) + rest
    yield (
        f"{name}: the model for two ranks",
        f"{modelled / two.seconds:.2f} of the real time",
        "",
        f"{rest:.1f} s are no stage",
    )
    if crowd:
        stages, modelled = sum(one.stages.values()), duration(schedule(wanted, crowd))
        best, whole = stages / shortest_chain(wanted, crowd), one.seconds / (modelled + rest)
        bound = f"the chain allows {best:.1f}; with start-up and report {whole:.1f}"
        yield (
            f"{name}: the model for {crowd} cores, stages alone",
            f"{stages / modelled:.1f} times faster",
            "12",
            bound,
        )
        for ranks in (4, crowd):
            crowded = Run(model, n, ranks)
            yield (
                f"{name}: {ranks} ranks on these cores",
                f"{two.gain_over(crowded):.2f} times the time of two",
                "",
                f"{crowded.seconds:.1f} s",
            )
        if baseline():
            before = Run(model, n, crowd, baseline()).seconds
            gain = f"{before / crowded.seconds:.2f} times faster"
            yield (f"{name}, {crowd} ranks, against the baseline", gain, "2", f"{before:.1f} s")
