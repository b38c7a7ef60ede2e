"""One function for each figure. It draws and returns the caption, or None if it has no data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..analysis.curve import Curve
from ..analysis.results import Analysis, Estimate, Fit, LevelRow
from ..arrays import Floats
from ..storage.records import LevelRecord, SimulatedPoint
from .axes import (
    BLUE,
    GREY,
    MARKS,
    RED,
    control_label,
    level_styles,
    log_scale,
    new_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")
Level = TypeVar("Level", LevelRecord, LevelRow)
RHO, DELTA = r"$\rho$", r"$\Delta_n$"


def crossings(figure: Figure, analysis: Analysis) -> str | None:
    rulers = {
        "length": "the correlation length",
        "n": "n",
        "structure_factor": "the structure factor",
    }
    series = {name: found[-12:] for name in rulers if (found := analysis.crossings.get(name))}
    if not series:
        return None
    name = control_label(analysis.run.parameter)
    axes = new_axes(figure, "$1/n$", f"{name} at the crossing")
    for (ruler, found), marks in zip(series.items(), MARKS, strict=False):
        inverse, controls = (
            np.array([(1 / c.n, c.control) for c in found if c.n > 5 or len(found) < 6])
            .reshape(-1, 2)
            .T
        )
        axes.plot(inverse, controls, linewidth=0.8, label=f"by {rulers[ruler]}", **marks)
    caption = (
        "The crossings. At each, three successive levels have rho as one power of their size. In "
        "scaling they tend smoothly to the limit"
    )
    if (limit := analysis.critical_value).value is not None:
        axes.errorbar(0, limit.value, limit.error, fmt="D", color="black", ms=4, capsize=3)
        caption += ", which stands at 1/n = 0"
    axes.legend()
    return caption + "."


def approach(figure: Figure, analysis: Analysis) -> str | None:
    if analysis.run.checks is None:
        return None
    check = analysis.run.checks.approach
    derivatives, rhos = np.array(check.derivatives), np.array(check.rhos)
    if not np.any(derivatives > 0):
        return None
    # The end of the run, where rho is nearly linear in D.
    late = derivatives <= 30 * derivatives[derivatives > 0].min()
    late[-4:] = True
    excess = rhos[late] - check.newton_rho
    axes = new_axes(figure, r"$D = \max\,|dP/dt|$", r"$\rho - \rho_\mathrm{Newton}$")
    axes.axhline(0, color=GREY, linestyle=":", label="Newton's method")
    axes.plot(derivatives[late], excess, label="time integration", **MARKS[0])
    end = check.extrapolated_rho - check.newton_rho
    axes.plot(0, end, linestyle="", label="extrapolated to D = 0", **MARKS[1])
    axes.ticklabel_format(scilimits=(-2, 3), useMathText=True)
    axes.legend()
    return (
        f"Figure 1. rho against the largest derivative D, late in a time integration at n = "
        f"{check.n} and {analysis.run.parameter} = {check.control:.6g}. It is measured from "
        f"Newton's answer, rho = {check.newton_rho:.8g}."
    )


def density(figure: Figure, analysis: Analysis) -> str | None:
    run = analysis.run
    levels = _thinned(_large([level for level in run.levels if len(level.curve) > 1]), 10)
    if not levels:
        return None
    points = run.checks.simulations if run.checks else ()
    shown = [levels[0].critical_value, levels[-1].critical_value, levels[-1].curve[-1].control]
    shown += [point.control for point in points]
    margin = 0.03 * (max(shown) - min(shown))
    low, high = min(shown) - margin, max(shown) + margin
    axes = new_axes(figure, control_label(run.parameter), RHO)
    for level, style in zip(levels, level_styles(len(levels)), strict=True):
        controls, rhos = Curve(level).trace(40)
        inside = (low <= controls) & (controls <= high)
        axes.plot(controls[inside], rhos[inside], label=f"n = {level.n}", **style)
    _simulated(axes, [point for point in points if point.reliable], "Monte Carlo", RED)
    _simulated(axes, [point for point in points if not point.reliable], "unreliable", "white")
    caption = f"Figure 2. The stationary order parameter rho against {run.parameter}."
    if (limit := analysis.critical_value.value) is not None:
        caption += " The vertical line is the limit of the critical values."
        axes.axvline(limit, color=GREY, linewidth=0.7)
    axes.set_xlim(low, high)
    axes.set_ylim(bottom=0)
    rising = levels[-1].active_side > 0
    axes.legend(loc="lower right" if rising else "lower left", fontsize=8, labelspacing=0.2)
    return caption


def shift(figure: Figure, analysis: Analysis) -> str | None:
    fit = analysis.fits.nu_perp_free or analysis.fits.nu_perp_given
    if fit is None:
        return None
    ns, shifts = _columns(_scaling_rows(analysis), "n", "shift")
    axes = new_axes(figure, "$1/n$", r"$\Delta_n^{\nu_\perp}$")
    inverse = np.linspace(0, 1 / ns[0], 60)
    for marks, law, kind in (
        (MARKS[0], analysis.fits.nu_perp_free, "free"),
        (MARKS[1], analysis.fits.nu_perp_given, "the paper's"),
    ):
        if law is not None:
            line = law.details["a"] * inverse + law.details["b"] * inverse**2
            axes.plot(inverse, line, color=marks["color"], linewidth=1)
            label = rf"$\nu_\perp$ = {law.value:.3f}, {kind}"
            axes.plot(1 / ns, shifts**law.value, linestyle="", label=label, **marks)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left")
    return (
        "Figure 3. The shift of the critical value, raised to nu_perp, against 1/n. Each line is "
        f"a/n + b/n², fitted to {_range(fit)}."
    )


def slope(figure: Figure, analysis: Analysis) -> str | None:
    fits = analysis.fits
    if fits.beta_slope_at_quarter is None:
        return None
    axes = new_axes(figure, DELTA, f"|d{RHO}/d{control_label(analysis.run.parameter)}|")
    for marks, column, fit, x in (
        (MARKS[0], "slope_at_quarter", fits.beta_slope_at_quarter, "1/4"),
        (MARKS[1], "slope_at_half", fits.beta_slope_at_half, "1/2"),
    ):
        if fit is not None:
            shifts, slopes = _columns(_scaling_rows(analysis), "shift", column)
            axes.plot(shifts, _power_law(fit, shifts, 1), color=marks["color"], linewidth=1)
            label = f"x = {x}: β = {fit.value:.3f}"
            axes.plot(shifts, slopes, linestyle="", label=label, **marks)
    log_scale(axes, "xy")
    axes.legend()
    return (
        "Figure 4. The slope of rho at fixed x, against the shift. The lines, of slope beta - 1, "
        f"are fitted to {_range(fits.beta_slope_at_quarter)}."
    )


def density_at_limit(figure: Figure, analysis: Analysis) -> str | None:
    if not analysis.fits.beta_rho_at_limit:
        return None
    fit = analysis.fits.beta_rho_at_limit[-1]
    shifts, rhos = _columns(_scaling_rows(analysis), "shift", "rho_at_limit")
    axes = new_axes(figure, DELTA, r"$\rho_n$ at the limit")
    label = f"{_range(fit)}: β = {fit.value:.3f}"
    axes.plot(shifts, _power_law(fit, shifts, 0), color=BLUE, linewidth=1, label=label)
    if (beta := analysis.beta.value) is not None:
        line = rhos[-1] * (shifts / shifts[-1]) ** beta
        axes.plot(shifts, line, "--", color=RED, linewidth=1, label=f"estimate: β = {beta:.3f}")
    axes.plot(shifts, rhos, linestyle="", **MARKS[0])
    log_scale(axes, "xy")
    axes.legend()
    return "Figure 5. rho at the limit, against the shift. The slope tends to beta as n grows."


def collapse(figure: Figure, analysis: Analysis) -> str | None:
    fit = analysis.fits.beta_collapse
    if fit is None:
        return None
    shifts = {row.n: row.shift for row in _scaling_rows(analysis) if row.shift}
    levels = _thinned([lv for lv in analysis.run.levels if lv.n in shifts and lv.n >= fit.n_min], 6)
    axes = new_axes(figure, "$x$", r"$\rho_n / \Delta_n^\beta$")
    for level, style in zip(levels, level_styles(len(levels)), strict=True):
        controls, rhos = Curve(level).trace(40)
        x = level.active_side * (controls - level.critical_value) / shifts[level.n]
        scaled = rhos / shifts[level.n] ** fit.value
        axes.plot(x[x <= 2], scaled[x <= 2], label=f"n = {level.n}", **style)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="lower right", title=f"β = {fit.value:.3f}")
    return (
        f"Figure 6. The data collapse of {_range(fit)}, at the beta that makes it best. The curves "
        f"scatter by {fit.details['scatter']:.2%} (rms) about their mean."
    )


def relaxation(figure: Figure, analysis: Analysis) -> str | None:
    fits, law = analysis.fits, analysis.gamma_law
    if law is None or fits.nu_parallel_gamma is None:
        return None
    law = law[-max(4, int(np.sum(law.ns > 2))) :]
    axes = new_axes(figure, DELTA, r"$\bar\gamma_n$")
    grid = np.geomspace(0.9 * law.shifts[-1], law.shifts[0], 50)
    plain = fits.nu_parallel_gamma
    label = rf"$\nu_\parallel$ = {plain.value:.2f}, power law"
    axes.plot(grid, _power_law(plain, grid, 1), color=BLUE, linewidth=1, label=label)
    for fit, dashes, color, kind in (
        (fits.nu_parallel_corrected, "--", RED, "corrected"),
        (fits.nu_parallel_given, ":", "black", "the paper's, corrected"),
    ):
        if fit is not None:
            line = grid ** (fit.value - 1) * np.exp(fit.details["a"] * grid - fit.details["b"])
            label = rf"$\nu_\parallel$ = {fit.value:.2f}, {kind}"
            axes.plot(grid, line, dashes, color=color, linewidth=1, label=label)
    axes.plot(law.shifts, law.values, linestyle="", **MARKS[0])
    log_scale(axes, "xy")
    axes.legend()
    return (
        f"Figure 7. The amplitude of the relaxation rate at x = {analysis.run.gamma_x:g}, against "
        f"the shift. The power law is fitted to {_range(plain)}; the corrected lines add a term "
        "linear in Delta to the logarithm, and fit the upper half of the levels."
    )


def fold(figure: Figure, analysis: Analysis) -> str | None:
    levels = [level for level in analysis.run.levels if level.rho_at_fold and level.curve]
    # Prefer the levels that saved some of the unstable branch: they show the whole turn.
    turning = [level for level in levels if level.curve[0].rho < (level.rho_at_fold or 0)]
    levels = _thinned(turning or levels, 6)
    if not levels:
        return None
    x_label = f"distance in {control_label(analysis.run.parameter)} from the fold"
    axes = new_axes(figure, x_label, RHO)
    top = 3 * max(level.rho_at_fold or 0 for level in levels)
    widths = []
    for level, style in zip(levels, level_styles(len(levels)), strict=True):
        controls, rhos = Curve(level).trace(30)
        distance = level.active_side * (controls - level.critical_value)
        widths.append(distance[rhos <= 1.5 * (level.rho_at_fold or 0)].max(initial=0))
        axes.plot(distance, rhos, label=f"n = {level.n}", **style)
        axes.plot(0, level.rho_at_fold or 0, "o", color=style["color"], markersize=4)
    if (width := max(widths)) > 0:
        axes.set_xlim(-0.04 * width, 1.1 * width)
    axes.set_ylim(0, top)
    axes.ticklabel_format(scilimits=(-2, 3), useMathText=True)
    axes.legend(loc="upper left", ncols=3, columnspacing=1)
    return (
        "The fold in close-up. Each branch turns back at its dot, which is the critical value; "
        "the part below the dot is unstable."
    )


def spectrum(figure: Figure, analysis: Analysis) -> str | None:
    modes = [
        (level.n, rank, -real, imaginary)
        for level in _large(analysis.run.levels)
        for found in level.slow_modes[:1]
        for rank, (real, imaginary) in enumerate(found.eigenvalues[: len(MARKS)])
        if real < 0
    ]
    if not modes:
        return None
    ns, ranks, rates, frequencies = np.array(modes).T
    axes = new_axes(figure, "$n$", "decay rate")
    for rank in np.unique(ranks).astype(int):
        mine = ranks == rank
        axes.plot(ns[mine], rates[mine], linewidth=0.8, label=f"mode {rank + 1}", **MARKS[rank])
    if (paired := np.abs(frequencies) > 1e-6 * rates).any():
        axes.plot(ns[paired], rates[paired], "o", label="complex", ms=11, mfc="none", color=GREY)
    log_scale(axes, "xy")
    ticks = _thinned(sorted(set(ns.astype(int))), 10)
    axes.set_xticks(ticks, [str(n) for n in ticks])
    axes.legend(loc="lower left")
    return (
        "The slow spectrum. Minus the real part of the slowest physical eigenvalues, at nearly "
        "fixed x in the active phase. For a mirror-symmetric model, modes that are odd "
        "under reflection are left out."
    )


def effective_exponents(figure: Figure, analysis: Analysis) -> str | None:
    slopes = analysis.fits.local_slopes
    if not any(slopes.values()):
        return None
    beta, parallel, perp = figure.subplots(3, sharex=True, gridspec_kw={"hspace": 0.08})
    roads = {"slope_at_quarter": "x = 1/4", "slope_at_half": "x = 1/2", "rho_at_limit": "limit"}
    _trends(beta, analysis.beta, {label: slopes[f"beta_{key}"] for key, label in roads.items()})
    roads = {"gamma": "decay", "slow_mode": "slow mode"}
    trends = {label: slopes[f"nu_parallel_{key}"] for key, label in roads.items()}
    _trends(parallel, analysis.nu_parallel, trends)
    _trends(perp, analysis.nu_perp, {"shift": slopes["nu_perp"]})
    beta.set_ylabel(r"$\beta$")
    parallel.set_ylabel(r"$\nu_\parallel$")
    perp.set_ylabel(r"$\nu_\perp$")
    perp.set_xlabel("$1/n$")
    figure.subplots_adjust(right=0.78)
    return (
        "Effective exponents. Each comes from two successive levels; the estimates and their "
        "errors stand at 1/n = 0."
    )


def _trends(axes: Axes, estimate: Estimate, trends: dict[str, tuple[Fit, ...]]) -> None:
    for marks, (label, fits) in zip(MARKS, trends.items(), strict=False):
        if shown := [fit for fit in fits if fit.n_min > 2] or fits:
            inverse = [(fit.n_min * fit.n_max) ** -0.5 for fit in shown]
            style = {**marks, "markersize": 3.5, "linewidth": 0.8}
            axes.plot(inverse, [fit.value for fit in shown], label=label, **style)
    if estimate.value is not None:
        axes.errorbar(0, estimate.value, estimate.error, fmt="D", color="black", ms=4, capsize=3)
    axes.locator_params(axis="y", nbins=4)
    if any(trends.values()):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.5)


def _simulated(axes: Axes, points: Sequence[SimulatedPoint], label: str, fill: str) -> None:
    if points:
        controls, rhos, errors = np.array([(p.control, p.rho, p.error) for p in points]).T
        axes.errorbar(controls, rhos, errors, fmt="o", color=RED, mfc=fill, ms=4, label=label)


def _large(levels: Sequence[Level]) -> Sequence[Level]:
    """Without n = 1 and 2 if four are left: they would squeeze the rest into a corner."""
    return levels[-max(4, sum(level.n > 2 for level in levels)) :]


def _scaling_rows(analysis: Analysis) -> Sequence[LevelRow]:
    return _large([row for row in analysis.levels if row.n in analysis.fitted_n])


def _columns(rows: Sequence[LevelRow], *names: str) -> Floats:
    table = np.array([[getattr(row, name) for name in names] for row in rows], dtype=float)
    return table[~np.isnan(table).any(axis=1)].T


def _power_law(fit: Fit, shifts: Floats, offset: float) -> Floats:
    return fit.details["amplitude"] * shifts ** (fit.value - offset)


def _thinned(items: Sequence[T], most: int) -> list[T]:
    """Evenly spaced items that end with the last."""
    stride = max(1, -(-len(items) // most))
    return list(items[::-stride][::-1])


def _range(fit: Fit) -> str:
    return f"n = {fit.n_min} to {fit.n_max}"
