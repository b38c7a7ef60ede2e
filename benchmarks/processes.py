"""What needs fresh processes: start-up, growth with n, a second rank, and peak memory."""

import json
from collections.abc import Iterator
from itertools import pairwise

from .tools import HEADING, Row, context, python, timed, zeta_at


def rows() -> Iterator[Row]:
    yield HEADING
    bare, _ = timed(lambda: python("-c", "import petsc4py.PETSc, slepc4py.SLEPc"), 5)
    ours, _ = timed(lambda: python("-m", "nsite_petsc", "solve", "--n=3", "--zeta=1"), 5)
    yield ("start-up beyond PETSc's and SLEPc's", f"{ours - bare:.2f} s", "1 s", f"{ours:.2f} s")

    best = {case: solve_on(*case) for case in [(1, 11), (1, 12), (1, 13), (2, 13), (1, 14)]}
    costs = {n: best[1, n] for n in range(11, 15)}
    for (n, cost), (_, larger) in pairwise(costs.items()):
        times = f"{cost['seconds']:.1f} s to {larger['seconds']:.1f} s"
        growth = larger["seconds"] / cost["seconds"]
        yield (f"time of a solve, n = {n} to {n + 1}", f"{growth:.2f} times", "", times)

    two = best[2, 13]
    gain = costs[13]["seconds"] / two["seconds"]
    yield (
        "one solve on two ranks against one, n = 13",
        f"{gain:.2f} times faster",
        "",
        f"{two['seconds']:.1f} s; {two['products'] / costs[13]['products']:.2f} times the products",
    )
    peak = costs[14]["bytes"]
    each = peak / context().unknowns(14)
    yield ("peak memory, n = 14", f"{each:.0f} bytes an unknown", "550", f"{peak / 2**30:.2f} GiB")


def solve_on(ranks: int, n: int) -> dict[str, float]:
    arguments = ("-m", "benchmarks.worker", str(n), str(zeta_at(11, 0.35)))
    return json.loads(python(*arguments, ranks=ranks))
