"""The analysis as text for a terminal."""

import textwrap

from ..analysis.results import Analysis
from . import tables
from .tables import Table

WIDTH = 100  # columns


def render_text(analysis: Analysis) -> str:
    run = analysis.run
    blocks = [
        _wrap(f"{run.model_name}: n-site approximations along {run.parameter}"),
        _columns(tables.level_table(analysis)),
        _wrap(tables.LEVEL_LEGEND),
    ]
    is_estimated = any(estimate.value is not None for estimate in analysis.estimates.values())
    if is_estimated:
        blocks += [_wrap(tables.verdict(analysis)), _columns(tables.estimate_table(analysis))]
        blocks.append(_wrap(tables.ESTIMATE_LEGEND))
    if (trends := tables.trend_table(analysis, last=6)).rows:
        blocks += [_columns(trends), _wrap(tables.TREND_LEGEND)]
    if is_estimated:
        others = (
            tables.relation_table(analysis),
            tables.anomaly_table(analysis),
            tables.fit_table(analysis, brief=True),
        )
        blocks += [_columns(table) for table in others if table.rows]
    if analysis.notes:
        blocks.append("\n".join(_wrap(f"Note: {note}", indent="  ") for note in analysis.notes))
    return "\n\n".join(blocks)


def _wrap(text: str, indent: str = "") -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, WIDTH, subsequent_indent=indent)


def _columns(table: Table) -> str:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else " "
    lines = [
        gap.join(
            cell.ljust(width) if i in table.text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    return "\n".join([lines[0], "-" * max(map(len, lines)), *lines[1:]])
