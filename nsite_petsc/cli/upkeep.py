"""The commands to run before a job: will it fit, and does the installation work?"""

import json
import math
import subprocess
import sys
from argparse import Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ..models import Model, load_model
from ..models.notation.numbers import whole_number
from ..sizes import Cluster, extent
from .answer import Answer, listing

if TYPE_CHECKING:
    from ..runtime.doctor import Finding

_USUAL_BYTES_A_RANK = 2 * 2**30


def plan(arguments: Namespace) -> Answer:
    """The size, memory and modelled schedule of a main job."""
    from ..library import plan as planning
    from ..library.request import checked_cluster

    model = load_model(arguments.model, arguments.set)
    n, ranks = checked_cluster(model, arguments.n), whole_number(arguments.ranks, "ranks", 1, 10**9)
    needed = planning.plan(model, n, ranks)
    with_aij = planning.plan(model, n, ranks, has_aij=True).bytes_per_rank
    for_modes = planning.plan(
        model, n, ranks, has_gamma=False, modes=planning.Modes(6)
    ).bytes_per_rank
    shown = {
        "n": n,
        "ranks": ranks,
        "unknowns": f"{needed.unknowns:,}",
        "memory for each rank": planning.gibibytes(needed.bytes_per_rank),
        "memory in all": planning.gibibytes(ranks * needed.bytes_per_rank),
        "each rank, with -pc_type": planning.gibibytes(with_aij),
        "each rank, for six modes": planning.gibibytes(for_modes),
        "64-bit indices": "needed" if needed.needs_64_bit_indices else "not needed",
    }
    modelled, lines = _modelled_schedule(model, n, ranks, needed.own_bytes)
    others = {"bytes_per_rank_with_pc_type": with_aij, "bytes_per_rank_for_six_modes": for_modes}
    return Answer(
        {**asdict(needed), **others, "schedule": modelled}, "\n".join([listing(shown), "", *lines])
    )


def _modelled_schedule(
    model: Model, n: Cluster, ranks: int, bytes_per_rank: float
) -> tuple[dict[str, Any], list[str]]:
    """If each rank has the memory that it needs, or a usual share of a node's if that is more."""
    from ..study import costs
    from ..study.schedule import duration, schedule, shortest_chain

    demands = costs.demands(model, n, bytes_per_rank=max(bytes_per_rank, _USUAL_BYTES_A_RANK))
    slots = schedule(demands, ranks)
    alone = sum(demand.seconds(1) for demand in demands.values())
    gain, bound = alone / duration(slots), min(alone / shortest_chain(demands, ranks), ranks)
    stages: list[dict[str, Any]] = [
        {
            "n": s.task.n,
            "stage": s.task.stage,
            "ranks": len(s.ranks),
            "start": s.start / duration(slots),
            "end": s.end / duration(slots),
        }
        for s in slots
    ]
    lines = [
        f"By a model of the schedule, the levels take {gain:.1f} times less time than on one rank;",
        f"the chain of critical points allows at most {bound:.1f}. The last levels:",
        "",
        f"{'n':>4}  {'stage':9} {'ranks':>6}  share of the job's time",
        *(
            f"{s['n']:>4}  {s['stage']:9} {s['ranks']:6}  {s['start']:4.0%} to {s['end']:4.0%}"
            for s in stages
            if extent(s["n"]) > extent(n) - 3
        ),
    ]
    return {"is_model": True, "speedup": gain, "bound": bound, "stages": stages}, lines


def doctor(arguments: Namespace) -> Answer:
    """Check the installation, and solve the smallest problem with it."""
    from ..runtime.doctor import examine

    findings = [*examine(), _small_solve(arguments.engine)]
    width = max(len(finding.subject) for finding in findings)
    lines = []
    for finding in findings:
        lines.append(
            f"{'ok' if finding.ok else 'FAIL':4}  {finding.subject:{width}}  {finding.detail}"
        )
        if finding.cure:
            lines.append(f"{'':{width + 8}}-> {finding.cure}")
    healthy = all(finding.ok for finding in findings)
    data = {"ok": healthy, "findings": [asdict(finding) for finding in findings]}
    return Answer(data, "\n".join(lines), status=0 if healthy else 1)


def _small_solve(engine: str) -> "Finding":
    """In a process of its own, which a broken PETSc may crash; against the exact one-site rho."""
    from ..runtime.doctor import Finding, environment_outside_job

    command = [sys.executable, "-m", "nsite_petsc", "solve", "--n=1", "--zeta=1", "--json"]
    run = subprocess.run(
        [*command, f"--engine={engine}"],
        env=environment_outside_job(),
        capture_output=True,
        text=True,
    )
    if run.returncode:
        last_words = (run.stderr.strip() or f"exit status {run.returncode}").splitlines()[-1]
        return Finding("small solve", last_words, False, "mend the above, or use --engine scipy")
    result = json.loads(run.stdout)
    error = abs(result["rho"] - (2 - math.sqrt(3)))
    detail = f"engine {result['engine']}, {error:.0e} from the exact rho"
    return Finding("small solve", detail, error < 1e-9, "" if error < 1e-9 else "reinstall")
