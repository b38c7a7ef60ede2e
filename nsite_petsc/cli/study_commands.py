"""The main job, and the analysis of what it saved."""

import re
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..models import Model
from ..storage import FolderLock
from ..storage.records import RunRecord
from ..study.folder import RunFolder
from .answer import Answer


def main_job(arguments: Namespace) -> Answer:
    from ..library.request import advising, open_context
    from ..study.job import Job, JobSettings
    from .progress import Progress

    if not -1 <= arguments.gamma_x <= -1e-4:
        raise InputError(f"--gamma-x {arguments.gamma_x:g} is out of range; choose -1 to -0.0001")
    context = open_context(arguments.n, arguments.zeta, arguments.options, sweeping=True)
    out = arguments.out or _default_folder(arguments.model, context.model)
    settings = JobSettings(
        arguments.n, out, arguments.gamma_x, arguments.checks, arguments.max_time
    )
    with Progress(context, arguments.n) as progress, advising(context):
        job = Job(context, settings, progress)
        return job.run(lambda run: _conclude(run, out, not arguments.no_figures))


def cam(arguments: Namespace) -> Answer:
    run = RunFolder(arguments.folder, lambda message: print(message, file=sys.stderr)).load()
    limits = {name: getattr(arguments, name) for name in ("zeta_c", "n_min", "n_max")}
    with ExitStack() as stack:
        folder = arguments.folder
        try:
            stack.enter_context(FolderLock(folder))
        except InputError:  # a running job, or someone else's folder, may still be looked at
            print(f"{folder} is in use or read-only, so nothing is written", file=sys.stderr)
            folder = None
        return _conclude(run, folder, not arguments.no_figures, **limits)


def _conclude(run: RunRecord, folder: Path | None, figures: bool, **limits: Any) -> Answer:
    from ..analysis import analyse, write_outputs

    analysis = analyse(run, **limits)
    text = analysis.as_text().rstrip("\n")
    if folder is not None:
        write_outputs(analysis, folder, figures=figures)
        text += f"\n\nSaved in {folder}; start with report.html."
    return Answer(analysis.as_json(), text)


def _default_folder(requested: str, model: Model) -> Path:
    if requested == "sandpile":
        return Path("nsite-results")
    return Path("nsite-results-" + re.sub(r"[^a-z0-9]+", "-", model.name.lower()).strip("-")[:40])
