"""The best estimates of a run, and whether its levels have reached scaling at all."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..storage.records import LevelRecord, RunRecord
from . import published
from .anomaly.cam import coherent_anomaly
from .anomaly.series import select_levels, settled_levels
from .results import ESTIMATED, Analysis, Crossing, Estimate, Relation, TrendPoint
from .ruler.crossings import Counted, crossings
from .ruler.estimates import KEPT, SETTLED_DRIFT, Ruled
from .ruler.interpolation import Rulers

FIRST_RULED_N = 8  # below, too few levels have a crossing, and the paper's method stands in
MOST_SCATTER = 0.25  # of the shift: the error of a limit that is still given
MOST_DRIFT = 0.45
SURE_DRIFT = 0.05  # below which the crossings need no support from the paper's method
MOST_DISAGREEMENT = 2.0  # errors, between two methods or the two sides of a relation
FARTHEST_CROSSING = 0.5  # of the shift: from the paper's limit to the last crossing
WIDEST_EXPONENT = 0.4  # relative error


def analyse(
    run: RunRecord,
    *,
    zeta_c: float | None = None,
    n_min: int | None = None,
    n_max: int | None = None,
) -> Analysis:
    """Estimate the limit of the critical values, and the exponents.

    The fits draw on the levels from `n_min` to `n_max`; the table holds every level. A given
    `zeta_c` is taken as the exact limit, whatever the control is called. What the levels do not
    determine is None, and a note says why.
    """
    paper = coherent_anomaly(run, zeta_c, n_min, n_max)
    levels = select_levels(run.levels, n_min, n_max)
    if not levels or settled_levels(levels):
        return paper
    rulers = [Rulers(level) for level in levels]
    found = {
        "length": crossings(rulers),
        "structure_factor": crossings(rulers, "structure_factor"),
        "n": crossings([Counted(level) for level in levels]),
    }
    paper = replace(paper, crossings=found, coherent_anomaly=paper.estimates)
    recent = levels[-KEPT - 2 :]
    if any(level.rulers is None for level in recent):
        note = "These levels have no correlation lengths; run the main job again to add them."
        return _checked(replace(paper, notes=(*paper.notes, note)), levels, zeta_c)
    if levels[-1].n < FIRST_RULED_N or len(recent) < KEPT + 2:
        return _checked(paper, levels, zeta_c)

    ruled = Ruled(rulers, conserves=any(r.diffusion for r in levels[-1].rulers or ()))
    trend = _trend(found["length"])
    if zeta_c is not None:
        if not ruled.drift(zeta_c) < MOST_DRIFT:
            note = (
                "The correlation lengths do not scale at the given limit, or were not saved there."
            )
            return replace(paper, notes=(*paper.notes, note))
        limit = replace(paper.critical_value, trend=trend)
    elif reason := _why_not_scaling(ruled, found["length"], levels[-1], paper.critical_value):
        return _out_of_scaling(paper, reason, trend, ruled)
    else:
        reading = ruled.limit(found["length"])
        method = "the trend of the crossings of rho against the correlation length"
        limit = replace(Estimate.of(reading.value, reading.parts, method), trend=trend)
    assert limit.value is not None and limit.error is not None
    at_limit = coherent_anomaly(run, zeta_c, n_min, n_max, limit)
    exponents = {
        name: _narrow(e, levels[-1].n)
        for name, e in ruled.exponents(limit.value, limit.error).items()
    }
    relations = tuple(_relations(exponents, at_limit))
    notes = [f"No {name}: {e.reason}" for name, e in exponents.items() if e.reason]
    notes += [
        f"The relation {r.name} fails, so doubt the errors." for r in relations if not r.holds
    ]
    return replace(
        at_limit,
        critical_value=limit,
        crossings=found,
        coherent_anomaly=paper.estimates,
        relations=relations,
        drift=ruled.drift(limit.value),
        notes=(*notes, *(note for note in at_limit.notes if not note.startswith("No "))),
        **exponents,  # type: ignore[arg-type]
    )


def as_in_the_paper(run: RunRecord) -> Analysis | None:
    """A comparison: the paper's method with its limit and its levels, if this is its model."""
    if not run.is_paper_model or published.N_MAX not in [level.n for level in run.levels]:
        return None
    return coherent_anomaly(run, published.LIMIT, None, published.N_MAX)


def _why_not_scaling(
    ruled: Ruled, found: Sequence[Crossing], last: LevelRecord, paper: Estimate
) -> str | None:
    erratic = f"the crossings are erratic up to n = {last.n}; n = {last.n + KEPT} might help."
    if [c.n for c in found[-KEPT:]] != list(range(last.n - KEPT + 1, last.n + 1)):
        return erratic
    drift, limit = ruled.drift(found[-1].control), ruled.limit(found)
    if not math.isfinite(drift):
        return erratic
    shift = (limit.value - last.critical_value) * last.active_side
    # Corrections that fall as 1 / n would have to reach the drift of a settled series.
    helpful = int(np.clip(last.n * drift / SETTLED_DRIFT, last.n + KEPT, 2 * last.n))
    drifting = f"the local exponents still drift by {drift:.0%} for a factor e in length"
    advice = f"n = {helpful} or more might help."
    if not drift < MOST_DRIFT:
        return f"{drifting}; {advice}"
    if not limit.parts.n_range < MOST_SCATTER * shift:
        return erratic
    if drift > SURE_DRIFT and paper.value is not None and paper.error is not None:
        gap = abs(limit.value - paper.value)
        if gap > MOST_DISAGREEMENT * math.hypot(limit.parts.total, paper.error):
            return f"{drifting}, and the paper's method points elsewhere; {advice}"
    return None


def _checked(paper: Analysis, levels: Sequence[LevelRecord], zeta_c: float | None) -> Analysis:
    """The paper's method, unless the last crossing contradicts it."""
    limit, last = paper.critical_value, levels[-1]
    found = paper.crossings["length"] or paper.crossings["n"]
    if zeta_c is not None or limit.value is None or limit.error is None:
        return paper
    if len(found) > 1 and found[-1].n >= last.n - 1:
        shift = abs(limit.value - last.critical_value)
        if abs(found[-1].control - limit.value) > FARTHEST_CROSSING * shift + limit.error:
            advice = f"n = {last.n + 2 * KEPT} might help."
            reason = f"the critical values and the crossings point to different limits; {advice}"
            return _out_of_scaling(paper, reason, _trend(found), None)
    return paper


def _out_of_scaling(
    paper: Analysis, reason: str, trend: tuple[TrendPoint, ...], ruled: Ruled | None
) -> Analysis:
    trends = {"critical_value": trend}
    if ruled is not None and trend:
        trends |= {name: roads[0] for name, roads in ruled.roads(trend[-1].value).items()}
    none = {name: Estimate(reason=reason, trend=trends.get(name, ())) for name in ESTIMATED}
    return replace(
        paper,
        coherent_anomaly=dict.fromkeys(ESTIMATED, Estimate(reason=reason)),
        notes=(
            f"No limit and no exponents, since the levels have not reached scaling: {reason}",
            *paper.notes,
        ),
        **none,  # type: ignore[arg-type]
    )


def _narrow(estimate: Estimate, n: int) -> Estimate:
    if estimate.value is None or estimate.error is None:
        reason = "the last levels have no rulers at the limit; a larger n might help."
    elif not estimate.error < WIDEST_EXPONENT * estimate.value:
        reason = f"its local values drift or scatter too much; n = {n + KEPT} might help."
    else:
        return estimate
    return Estimate(reason=reason, trend=estimate.trend)


def _trend(found: Sequence[Crossing]) -> tuple[TrendPoint, ...]:
    return tuple(TrendPoint(crossing.n, crossing.control) for crossing in found)


def _relations(ruled: dict[str, Estimate], paper: Analysis) -> Iterator[Relation]:
    """Each left side is the paper's, at the same limit; no correlation length enters it."""
    for name, left, factors in (
        ("beta = (beta / nu_perp) nu_perp", paper.beta, ("beta_over_nu_perp", "nu_perp")),
        ("nu_parallel = z nu_perp", paper.nu_parallel, ("z", "nu_perp")),
        ("nu_perp by n = nu_perp by length", paper.nu_perp, ("nu_perp",)),
    ):
        table = np.array([(e.value, e.error) for e in (left, *map(ruled.get, factors)) if e], float)
        if not np.isnan(table).any():
            (value, error), right = table[0], table[1:, 0].prod()
            error = math.hypot(error, *(right * table[1:, 1] / table[1:, 0]))
            holds = bool(abs(value - right) < MOST_DISAGREEMENT * error)
            yield Relation(name, float(value), float(right), error, holds)
