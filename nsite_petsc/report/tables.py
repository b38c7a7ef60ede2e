"""The tables that people read, rounded and labelled, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass
from typing import Self

from ..analysis import published
from ..analysis.results import ESTIMATED, Analysis, Estimate, Fit, Fits
from ..analysis.ruler.estimates import SETTLED_DRIFT

LABELS = {"critical_value": "limit", "beta_over_nu_perp": "beta/nu_perp"}
TREND_LEGEND = (
    "The limit's trend is that of the crossings. The others are local exponents between n - 1 and "
    "n, at the limit or else at the last crossing."
)
LEVEL_LEGEND = (
    "Delta is the distance from the critical value to the limit, and x the distance into the "
    "active phase over Delta. Slopes are those of rho, at x = 1/4 and 1/2. gamma_bar is the "
    "relaxation rate over the distance from the critical value, at the x beside it."
)
ESTIMATE_LEGEND = (
    "Errors are systematic. Their four parts add in quadrature: the drift still to come, "
    "corrections of another form, the gap between two roads (x), and the error of the limit."
)
FIT_LABELS = {
    "limit_straightest": "limit, straightest power law",
    "limit_accelerated": "limit, Bulirsch-Stoer",
    "nu_perp_free": "nu_perp, a/n + b/n^2",
    "nu_perp_given": "nu_perp held at the paper's, a/n + b/n^2",
    "beta_slope_at_quarter": "beta, slope at x = 1/4",
    "beta_slope_at_half": "beta, slope at x = 1/2",
    "beta_rho_at_limit": "beta, rho at the limit",
    "beta_collapse": "beta, best data collapse",
    "nu_parallel_gamma": "nu_parallel, gamma_bar",
    "nu_parallel_slow_mode": "nu_parallel, slowest eigenvalue",
    "nu_parallel_corrected": "nu_parallel, gamma_bar with a correction",
    "nu_parallel_given": "nu_parallel held at the paper's, with a correction",
}


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    text_columns: tuple[int, ...] = ()  # set flush left; the others hold numbers

    def beside_paper(self, cells: list[str], title: str = "paper") -> Self:
        rows = [[*row, cell] for row, cell in zip(self.rows, cells, strict=True)]
        return type(self)([*self.header, title], rows, (*self.text_columns, len(self.header)))


def level_table(analysis: Analysis) -> Table:
    columns = {
        "n": ("n", "d"),
        "unknowns": ("unknowns", "d"),
        "critical": ("critical_value", "#.8g"),
        "fold rho": ("rho_at_fold", ".2e"),
        "Delta": ("shift", "#.4g"),
        "slope 1/4": ("slope_at_quarter", "#.5g"),
        "slope 1/2": ("slope_at_half", "#.5g"),
        "rho(limit)": ("rho_at_limit", "#.5g"),
        "gamma_bar": ("gamma_amplitude", "#.4g"),
        "at x": ("gamma_x", ".2g"),
    }
    rows = [
        [number(getattr(row, name), style) for name, style in columns.values()]
        for row in analysis.levels
    ]
    return Table(list(columns), rows)


def verdict(analysis: Analysis) -> str:
    """Whether the estimates can be trusted, in a sentence or two."""
    limit = analysis.critical_value
    if limit.value is None:
        return f"Not in scaling: {limit.reason}" if limit.reason else "No estimate; see the notes."
    if analysis.drift is None:
        return "From the critical values alone: no correlation length has confirmed scaling."
    drift = f"the local exponents drift by {analysis.drift:.1%} for a factor e in length"
    if analysis.drift < SETTLED_DRIFT:
        return f"In scaling: {drift}."
    return f"Only near scaling: {drift}, and the errors are widened for that."


def estimate_table(analysis: Analysis) -> Table:
    return _estimates("estimate", analysis.estimates, analysis.run.is_paper_model)


def anomaly_table(analysis: Analysis) -> Table:
    """The paper's method, where another gave the estimates."""
    shown = {
        n: e for n, e in analysis.coherent_anomaly.items() if e.value and analysis.drift is not None
    }
    return _estimates("CAM alone", shown, analysis.run.is_paper_model)


def trend_table(analysis: Analysis, last: int = 100) -> Table:
    trends = {
        name: {p.n: p.value for p in e.trend} for name, e in analysis.estimates.items() if e.trend
    }
    rows = [
        [
            str(n),
            *(
                number(t.get(n), "#.7g" if name == ESTIMATED[0] else ".4f")
                for name, t in trends.items()
            ),
        ]
        for n in sorted({n for trend in trends.values() for n in trend})[-last:]
    ]
    return Table(["n", *(LABELS.get(name, name) for name in trends)], rows)


def relation_table(analysis: Analysis) -> Table:
    rows = [
        [
            r.name,
            *(f"{value:.4f}" for value in (r.left, r.right, r.error)),
            "yes" if r.holds else "no",
        ]
        for r in analysis.relations
    ]
    return Table(["relation", "by n", "by length", "error", "holds"], rows, (0,))


def _estimates(title: str, estimates: Mapping[str, Estimate], is_paper_model: bool) -> Table:
    rows = [[LABELS.get(name, name), *_estimate_cells(e)] for name, e in estimates.items()]
    table = Table([title, "value", "error", "n range", "form", "x", "limit"], rows, (0,))
    if not is_paper_model:
        return table
    return table.beside_paper([published.ESTIMATES.get(name, "") for name in estimates])


def fit_table(analysis: Analysis, *, brief: bool = False) -> Table:
    """The plain fits; if `brief`, only the last of each kind, and no coefficients."""
    rows = []
    for name, fits in named_fits(analysis.fits):
        if not brief:
            rows += [[*_fit_cells(name, fit), _details(fit)] for fit in fits]
        elif fits and not name.endswith("_given"):
            rows.append(_fit_cells(name, fits[-1]))
    header = ["plain fit", "n", "value"]
    return Table(header, rows, (0,)) if brief else Table([*header, "details"], rows, (0, 3))


def paper_table(analysis: Analysis) -> Table:
    """The fits that the paper prints, for an analysis with its limit and its levels."""
    rows = [
        [*_fit_cells(name, fit), published.FITS[name, fit.n_min, fit.n_max]]
        for name, fits in named_fits(analysis.fits)
        for fit in fits
        if (name, fit.n_min, fit.n_max) in published.FITS
    ]
    if fit := analysis.fits.nu_parallel_given:
        for key, printed in published.GAMMA_CORRECTION.items():
            label = f"{key} in ln gamma_bar = {fit.value - 1:g} ln Delta + a Delta - b"
            rows.append([label, f"{fit.n_min}-{fit.n_max}", f"{fit.details[key]:.3f}", printed])
    return Table(["fit", "n", "here", "paper"], rows, (0, 3))


def named_fits(fits: Fits) -> Iterator[tuple[str, tuple[Fit, ...]]]:
    """Each kind of fit but the local slopes, with none, one or several of its kind."""
    for name in FIT_LABELS:
        found = getattr(fits, name) or ()
        yield name, found if isinstance(found, tuple) else (found,)


def number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _estimate_cells(estimate: Estimate) -> list[str]:
    """The value, the error and its parts, all to the second digit of the error."""
    if estimate.value is None or estimate.error_parts is None:
        return ["-"] * 6
    if not estimate.error:
        return [f"{estimate.value:.8g}", "given" if estimate.method == "given" else "0", *"----"]
    style = f".{min(max(1 - math.floor(math.log10(estimate.error)), 0), 9)}f"
    parts = [number(part or None, style) for part in astuple(estimate.error_parts)]
    return [format(estimate.value, style), format(estimate.error, style), *parts]


def _fit_cells(name: str, fit: Fit) -> list[str]:
    value = format(fit.value, "#.6g" if name.startswith("limit") else ".4f")
    return [FIT_LABELS[name], f"{fit.n_min}-{fit.n_max}", value]


def _details(fit: Fit) -> str:
    return ", ".join(f"{key} = {value:.4g}" for key, value in fit.details.items())
