"""One self-contained HTML page: estimates, tables, figures, and how the run was made."""

import base64
from collections.abc import Mapping
from importlib import resources

import jinja2

from ..analysis import as_in_the_paper, published
from ..analysis.results import Analysis
from ..storage.records import Checks, RunRecord
from . import tables
from .figures import Picture
from .tables import Table, number


def render_report(analysis: Analysis, pictures: Mapping[str, Picture]) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    run = analysis.run
    figures = {name: (p.caption, base64.b64encode(p.png).decode()) for name, p in pictures.items()}
    return environment.from_string(source).render(
        analysis=analysis,
        run=run,
        estimates=tables.estimate_table(analysis),
        estimate_legend=tables.ESTIMATE_LEGEND,
        levels=_levels(analysis),
        level_legend=tables.LEVEL_LEGEND,
        fits=tables.fit_table(analysis),
        paper=tables.paper_table(redone) if (redone := as_in_the_paper(run)) else None,
        verdict=tables.verdict(analysis),
        trends=tables.trend_table(analysis),
        trend_legend=tables.TREND_LEGEND,
        relations=tables.relation_table(analysis),
        anomaly=tables.anomaly_table(analysis),
        published=published,
        leading=[figures.pop("crossings")] if "crossings" in figures else [],
        figures=list(figures.values()),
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
