"""rho against the control, as `curve --plot` and `branches --plot` draw it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

from .axes import BLUE, MARKS, control_label, new_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..library.results import Branches, Curve

KINDS = ("onset", "fold", "oscillation", "branching")


def draw(result: Branches | Curve, figure: Figure) -> None:
    drawers: dict[str, Any] = {"Branches": _branches, "Curve": _curve}
    drawers[type(result).__name__](figure, result)


def _branches(figure: Figure, found: Branches) -> None:
    axes = _axes(figure, found.n, found.parameter)
    for branch in found.branches:
        _line(axes, [(point.control, point.rho, point.stable) for point in branch])
    for ends in found.absorbing:
        _line(axes, [(end, 0.0, True) for end in ends])
    for kind, mark in zip(KINDS, MARKS, strict=True):
        if points := [(point.control, point.rho) for point in found.special if point.kind == kind]:
            axes.plot(*zip(*points, strict=True), linestyle="none", label=kind, **mark)
    _legend(axes)


def _curve(figure: Figure, found: Curve) -> None:
    """The values are marked, and the line between them only guides the eye."""
    axes = _axes(figure, found.n, found.parameter)
    _line(axes, list(zip(found.control, found.rho, found.stable, strict=True)))
    if len(found.rho) <= 100:
        axes.plot(found.control, found.rho, ".", color=BLUE)
    _legend(axes)


def _axes(figure: Figure, n: int, parameter: str) -> Any:
    axes = new_axes(figure, control_label(parameter), "\N{GREEK SMALL LETTER RHO}")
    axes.set_title(f"n = {n}", fontsize="medium", pad=3)
    return axes


def _line(axes: Any, points: Sequence[tuple[float, float, bool | None]]) -> None:
    for unstable, run in groupby(pairwise(points), lambda ends: False in (ends[0][2], ends[1][2])):
        pieces = list(run)
        controls, rhos, stable = zip(pieces[0][0], *(end for _, end in pieces), strict=True)
        label = "unstable" if unstable else "not tested" if None in stable else "stable"
        axes.plot(controls, rhos, "--" if unstable else "-", color=BLUE, label=label)


def _legend(axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if distinct := dict(zip(labels, handles, strict=True)):
        axes.legend(distinct.values(), distinct)
