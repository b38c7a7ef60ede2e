"""The main job, and the analysis of what it saved."""

import re
import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..models import Model
from ..runtime.communicator import Communicator
from ..sizes import Cluster, extent
from ..storage import FolderLock
from ..storage.records import RunRecord
from ..study.folder import RunFolder
from .answer import Answer


def main_job(arguments: Namespace) -> Answer:
    """Solve the levels up to --n, and analyse them."""
    from ..library.request import advising, checked_cluster, engine_for, open_context
    from ..study.job import Job, JobSettings
    from .progress import ProgressDisplay

    if not -1 <= arguments.gamma_x <= -1e-4:
        raise InputError(f"--gamma-x {arguments.gamma_x:g} is out of range", "choose -1 to -0.0001")
    options = arguments.options | {"comm": arguments.comm.mpi}
    context = open_context(arguments.n, arguments.zeta, options, sweeping=True)
    n = checked_cluster(context.model, arguments.n)
    engine_for(context.model, n, options, has_gamma=True)
    out = arguments.out or _default_folder(arguments.model, context.model)
    settings = JobSettings(n, out, arguments.gamma_x, arguments.checks, arguments.max_time)
    with ProgressDisplay(context, n) as progress, advising(context):
        job = Job(context, arguments.pool, settings, progress)
        return job.run(
            lambda run: _conclude(run, context.comm, out, arguments, n),
            lambda: _prepare_report(arguments),
        )


def cam(arguments: Namespace) -> Answer:
    """Analyse a saved run again."""
    run = RunFolder(arguments.folder, lambda message: print(message, file=sys.stderr)).load()
    options = {name: getattr(arguments, name) for name in ("zeta_c", "n_min", "n_max")}
    with ExitStack() as stack:
        folder = arguments.folder
        try:
            stack.enter_context(FolderLock(folder))
        except InputError:  # a running job, or someone else's folder, may still be looked at
            print(f"{folder} is in use or read-only, so nothing is written", file=sys.stderr)
            folder = None
        return _conclude(run, Communicator(), folder, arguments, None, **options)


def _prepare_report(arguments: Namespace) -> None:
    """On a rank that has no stage left: load what `_conclude` will need."""
    from ..report import figures, page  # noqa: F401

    comm = arguments.comm  # of very many ranks a few will do, which spares the file system
    if not arguments.no_figures and comm.rank % (1 + comm.size // len(figures.FIGURES) // 3) == 0:
        figures.load_drawing()


def _conclude(
    run: RunRecord,
    comm: Communicator,
    folder: Path | None,
    arguments: Namespace,
    n: Cluster | None,
    **options: Any,
) -> Answer:
    """The folder gets all levels, and the answer those up to `n`.

    The ranks share the drawing, and those that have been idle come first.
    """
    from ..analysis import analyse
    from ..report import render_text, write_outputs
    from ..report.figures import FIGURES, draw_figures, load_drawing

    is_ready = comm.allgather(load_drawing.cache_info().currsize > 0)
    turn = sorted(range(comm.size), key=lambda rank: not is_ready[rank]).index(comm.rank)
    names = [] if arguments.no_figures or folder is None else list(FIGURES)[turn :: comm.size]

    def prepare() -> Any:
        analysis = analyse(run, **options) if names or comm.is_root else None
        return analysis, draw_figures(analysis, names) if analysis and names else {}

    def write() -> Answer:
        shown = analysis
        if n is not None and any(extent(level.n) > extent(n) for level in run.levels):
            asked = tuple(level for level in run.levels if extent(level.n) <= extent(n))
            shown = analyse(replace(run, levels=asked))
            kept = f"{folder} holds levels up to n = {run.levels[-1].n}"
            print(f"{kept}; its results and report keep them", file=sys.stderr)
        text = render_text(shown, verbose=arguments.verbose)
        if folder is not None:
            write_outputs(analysis, folder, figures=False, drawn=drawn)
            text += f"\n\nSaved in {folder}; report.html there has the diagnostics."
        return Answer(shown.as_json(), text)

    analysis, own = comm.together(prepare)
    drawn = {name: picture for part in comm.gather(own) for name, picture in part.items()}
    return comm.on_root(write)


def _default_folder(requested: str, model: Model) -> Path:
    if requested == "sandpile":
        return Path("nsite-results")
    return Path("nsite-results-" + re.sub(r"[^a-z0-9]+", "-", model.name.lower()).strip("-")[:40])
