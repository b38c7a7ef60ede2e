"""The files that an analysis leaves in the folder of its run."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..analysis.results import Analysis
from ..errors import StorageError
from .spreadsheets import csv_files

FORMAT = 1


def write_outputs(
    analysis: Analysis,
    folder: Path,
    *,
    figures: bool = True,
    drawn: Mapping[str, Any] | None = None,
) -> None:
    """Write results.json, the CSV tables, figures/ and report.html. Figures may come `drawn`.

    Tables and figures of an earlier analysis that this one does not make are removed, so the
    folder never mixes two. Other files are left alone.
    """
    # Imported here, so that a caller who only wants numbers does not wait for Jinja.
    from .figures import FIGURES, draw_figures
    from .page import render_report

    folder = Path(folder)
    results = json.dumps({"format": FORMAT, **analysis.as_json()}, indent=1, allow_nan=False)
    try:
        _store(folder / "results.json", results + "\n")
        for name, text in csv_files(analysis).items():
            _store(folder / name, text)
        ready = draw_figures(analysis) if figures else drawn or {}
        drawn = {name: ready[name] for name in FIGURES if name in ready}
        for name in FIGURES:
            picture = drawn.get(name)
            _store(folder / "figures" / f"{name}.png", picture.png if picture else None)
            _store(folder / "figures" / f"{name}.pdf", picture.pdf if picture else None)
        _store(folder / "report.html", render_report(analysis, drawn))
    except OSError as error:
        raise StorageError(
            f"cannot write the analysis to {str(folder)!r} ({error.strerror or error}): "
            "free some space, or choose a folder that can be written"
        ) from error


def _store(path: Path, content: str | bytes | None) -> None:
    """Replace a file in one step, so that nobody reads half of it. None removes it."""
    if content is None:
        path.unlink(missing_ok=True)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
