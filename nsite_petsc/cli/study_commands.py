"""The main job, and the analysis of what it saved."""

import re
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..models import Model
from ..runtime.team import Team
from ..storage import FolderLock
from ..storage.records import RunRecord
from ..study.folder import RunFolder
from .answer import Answer

_MOST_DRAWING = 10  # ranks: there are no more figures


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
        return job.run(lambda run, team: _conclude(run, team, out, not arguments.no_figures))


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
        return _conclude(run, Team(), folder, not arguments.no_figures, **limits)


def _conclude(
    run: RunRecord, team: Team, folder: Path | None, figures: bool, **limits: Any
) -> Answer:
    """The first few ranks share the drawing, and rank 0 has the answer."""
    drawing = min(team.size, _MOST_DRAWING) if figures and folder is not None else 0

    def prepare() -> Any:
        if team.rank >= max(drawing, 1):
            return None, {}
        from ..analysis import analyse
        from ..analysis.figures import FIGURES, draw_figures

        analysis = analyse(run, **limits)
        names = list(FIGURES)[team.rank :: drawing] if drawing else []
        return analysis, draw_figures(analysis, names) if names else {}

    def write() -> Answer:
        from ..analysis import write_outputs

        text = analysis.as_text().rstrip("\n")
        if folder is not None:
            write_outputs(analysis, folder, figures=False, drawn=drawn)
            text += f"\n\nSaved in {folder}; start with report.html."
        return Answer(analysis.as_json(), text)

    analysis, own = team.together(prepare)
    drawn = {name: picture for part in team.gather(own) for name, picture in part.items()}
    return team.on_leader(write)


def _default_folder(requested: str, model: Model) -> Path:
    if requested == "sandpile":
        return Path("nsite-results")
    return Path("nsite-results-" + re.sub(r"[^a-z0-9]+", "-", model.name.lower()).strip("-")[:40])
