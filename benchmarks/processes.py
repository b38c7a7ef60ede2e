"""What needs fresh processes: start-up, growth with n, a second rank, and peak memory."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from itertools import pairwise
from operator import itemgetter

from .tools import HEADING, Row, context, timed, zeta_at

_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def rows() -> Iterator[Row]:
    yield HEADING
    bare, _ = timed(lambda: _python("-c", "import petsc4py.PETSc, slepc4py.SLEPc"), 5)
    ours, _ = timed(lambda: _python("-m", "nsite_petsc", "solve", "--n=3", "--zeta=1"), 5)
    yield ("start-up beyond PETSc's and SLEPc's", f"{ours - bare:.2f} s", "1 s", f"{ours:.2f} s")

    # In rounds, so that a slow spell of the machine does not fall on one case alone.
    cases = [(1, 11), (1, 12), (1, 13), (2, 13), (1, 14)]
    rounds = [{case: solve_on(*case) for case in cases} for _ in range(3)]
    best = {case: min((run[case] for run in rounds), key=itemgetter("seconds")) for case in cases}
    costs = {n: best[1, n] for n in range(11, 15)}
    for (n, cost), (_, larger) in pairwise(costs.items()):
        times = f"{cost['seconds']:.1f} s to {larger['seconds']:.1f} s"
        growth = larger["seconds"] / cost["seconds"]
        yield (f"time of a solve, n = {n} to {n + 1}", f"{growth:.2f} times", "3.5", times)

    two = best[2, 13]
    gain = costs[13]["seconds"] / two["seconds"]
    yield (
        "two ranks against one, n = 13",
        f"{gain:.2f} times faster",
        "1.6",
        f"{two['seconds']:.1f} s; {two['products'] / costs[13]['products']:.2f} times the products",
    )
    peak = costs[14]["bytes"]
    each = peak / context().unknowns(14)
    yield ("peak memory, n = 14", f"{each:.0f} bytes an unknown", "900", f"{peak / 2**30:.2f} GiB")


def solve_on(ranks: int, n: int) -> dict[str, float]:
    arguments = ("-m", "benchmarks.worker", str(n), str(zeta_at(11, 0.35)))
    return json.loads(_python(*arguments, launcher=("mpiexec", "-n", str(ranks))))


def _python(*arguments: str, launcher: tuple[str, ...] = ()) -> str:
    command, variables = [*launcher, sys.executable, *arguments], os.environ | _OPEN_MPI
    return subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout
