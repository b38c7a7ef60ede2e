"""Single commands in fresh processes, start-up included, against the baseline if there is one."""

from collections.abc import Iterator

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
    for line, target in CASES:
        repeats = 3 if line.startswith("curve") else 1
        ours, _ = timed(lambda line=line: command(*line.split()), repeats)
        if baseline() is None:
            yield (f"`{line}`", f"{ours:.1f} s", "", "")
            continue
        theirs, _ = timed(lambda line=line: command(*line.split(), source=baseline()), repeats)
        yield (
            f"`{line}`",
            f"{theirs / ours:.2f} times the baseline",
            target,
            f"{ours:.1f} s against {theirs:.1f} s",
        )
