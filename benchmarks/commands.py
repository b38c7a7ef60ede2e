"""Single commands in fresh processes, start-up included, against the baseline if there is one."""

from collections.abc import Iterator
from pathlib import Path

from .tools import HEADING, Row, baseline, command, timed

CASES = (
    ("curve --n 10 --from 0.85 --to 1.25 --points 41", "3"),
    ("curve --n 10 --from 0.9 --to 1.5 --points 41", "3"),
    ("spectrum --n 11 --count 6 --zeta 0.92", "3"),
    ("spectrum --n 11 --count 6 --zeta 0.885", "3"),
)


def rows() -> Iterator[Row]:
    yield HEADING
    for source in {None, baseline()}:  # compiles the loops
        command("spectrum", "--n=10", "--zeta=1.5", "--count=1", source=source)
    start_up = {
        source: _seconds("--n=1 solve --zeta=1", 5, source) for source in {None, baseline()}
    }
    for line, target in CASES:
        repeats = 3 if line.startswith("curve") else 1
        ours = _seconds(line, repeats, None)
        if baseline() is None:
            yield (f"`{line}`", f"{ours:.1f} s", "", "")
            continue
        theirs = _seconds(line, repeats, baseline())
        net = (theirs - start_up[baseline()]) / (ours - start_up[None])
        details = f"{ours:.1f} s against {theirs:.1f} s; {net:.2f} times without start-up"
        yield (f"`{line}`", f"{theirs / ours:.2f} times faster than the baseline", target, details)


def _seconds(line: str, repeats: int, source: Path | None) -> float:
    return timed(lambda: command(*line.split(), source=source), repeats)[0]
