"""One self-contained HTML page: estimates, tables, figures, and how the run was made."""

import base64
from collections.abc import Mapping
from importlib import resources

import jinja2

from nsite_petsc.analysis import published, tables
from nsite_petsc.analysis.cam import analyse
from nsite_petsc.analysis.figures import Picture
from nsite_petsc.analysis.results import Analysis
from nsite_petsc.analysis.tables import Table, number
from nsite_petsc.storage.records import Checks, RunRecord


def render_report(analysis: Analysis, pictures: Mapping[str, Picture]) -> str:
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    run = analysis.run
    return environment.from_string(source).render(
        analysis=analysis,
        run=run,
        estimates=tables.estimate_table(analysis),
        estimate_legend=tables.ESTIMATE_LEGEND,
        levels=_levels(analysis),
        level_legend=tables.LEVEL_LEGEND,
        fits=tables.fit_table(analysis),
        paper=_as_in_the_paper(run),
        published=published,
        figures=[(p.caption, base64.b64encode(p.png).decode()) for p in pictures.values()],
        simulations=_simulations(run.checks, run.parameter) if run.checks else None,
        work=_work(run),
        provenance=_provenance(run),
    )


def _levels(analysis: Analysis) -> Table:
    table = tables.level_table(analysis)
    if not analysis.run.is_paper_model:
        return table
    printed = [number(published.CRITICAL_VALUES.get(row.n), "g") for row in analysis.levels]
    return table.beside_paper(printed, title="paper's critical")


def _as_in_the_paper(run: RunRecord) -> Table | None:
    if not run.is_paper_model or published.N_MAX not in [level.n for level in run.levels]:
        return None
    return tables.paper_table(analyse(run, zeta_c=published.LIMIT, n_max=published.N_MAX))


def _simulations(checks: Checks, parameter: str) -> Table:
    rows = [
        [
            f"{point.control:.6g}",
            f"{point.rho:.5f}",
            f"{point.error:.5f}",
            str(point.sites),
            "yes" if point.reliable else "no",
        ]
        for point in checks.simulations
    ]
    return Table([parameter, "rho", "error", "sites", "reliable"], rows)


def _work(run: RunRecord) -> Table:
    """The seconds that each stage of each level took."""
    stages = list(dict.fromkeys(stage for level in run.levels for stage in level.work))
    rows = [
        [str(level.n), *(number(level.work.get(s, {}).get("seconds"), ".2f") for s in stages)]
        for level in run.levels
        if level.work
    ]
    return Table(["n", *stages], rows)


def _provenance(run: RunRecord) -> Table:
    """Each recorded fact once, with its levels: a resumed run may have several histories."""
    levels_of: dict[tuple[str, str], list[int]] = {}
    for key in dict.fromkeys(key for level in run.levels for key in level.provenance):
        for level in run.levels:
            if key in level.provenance:
                levels_of.setdefault((key, _in_words(level.provenance[key])), []).append(level.n)
    rows = [
        [key, "all" if len(ns) == len(run.levels) else ", ".join(map(str, ns)), value]
        for (key, value), ns in levels_of.items()
    ]
    return Table(["item", "n", "value"], rows, (0, 1, 2))


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_in_words(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return " ".join(map(_in_words, value))
    return str(value)
