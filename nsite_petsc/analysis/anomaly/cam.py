"""The coherent anomaly method: from the levels of a run to the limit and the exponents."""

import math
from collections.abc import Iterator, Sequence

from ...errors import InputError
from ...storage.records import LevelRecord, RunRecord
from ..curve import Curve
from ..results import Analysis, ErrorParts, Estimate, Fits, LevelRow
from . import estimates, survey
from .observables import Observables, gamma_amplitudes, slow_mode_amplitudes
from .series import (
    FEWEST_AFTER_IRREGULAR,
    FEWEST_LEVELS,
    RESOLUTION,
    Series,
    regular_series,
    select_levels,
    settled_levels,
)

FARTHEST = 1e3  # times the critical value: beyond, the shifts differ by little but rounding


def coherent_anomaly(
    run: RunRecord,
    zeta_c: float | None,
    n_min: int | None,
    n_max: int | None,
    found: Estimate | None = None,
) -> Analysis:
    """With the limit `zeta_c` if it is given, or one that was `found` otherwise, or its own."""
    if zeta_c is not None and not math.isfinite(zeta_c):
        raise InputError(f"zeta_c = {zeta_c} is not a finite number: give one, or leave it out")
    chosen = select_levels(run.levels, n_min, n_max)
    if settled := settled_levels(chosen):
        return _analyse_settled(run, settled, zeta_c)
    if not chosen:
        return _without_exponents(run, (), Estimate(), Fits(), ["The run has no levels yet."])

    series = regular_series(chosen)
    notes = list(_series_notes(series, chosen))
    limit = nu_perp = Estimate()
    if zeta_c is not None:
        _check_limit(series, zeta_c)
        limit = _given(zeta_c)
    elif found is not None and series.shift(series.levels[-1], found.value or 0.0) > 0:
        limit = found
    elif len(series.levels) >= _fewest(series, chosen):
        limit, nu_perp = estimates.estimate_limit_and_nu_perp(series)
    if limit.value is None or limit.error is None:
        notes.append(_why_no_limit(series, chosen))
        return _without_exponents(run, series.levels, limit, survey.limit_fits(series), notes)

    observables = Observables(series, {level.n: Curve(level) for level in run.levels}, limit.value)
    if limit is found or zeta_c is not None:
        nu_perp = estimates.estimate_nu_perp(observables, limit.error)
    if zeta_c is not None:
        notes.append("The limit was given, so the errors leave out its uncertainty.")
    beta = estimates.estimate_beta(observables, limit.error)
    nu_parallel = estimates.estimate_nu_parallel(observables, limit.error, run.gamma_x)
    for name, estimate, need in (
        ("beta", beta, "curves that reach x = 1/4"),
        ("nu_parallel", nu_parallel, "a relaxation rate or a slow mode"),
        ("nu_perp", nu_perp, "critical values in regular steps"),
    ):
        if estimate.value is None:
            notes.append(f"No {name}: it needs three or more levels with {need}.")
    return Analysis(
        run=run,
        levels=tuple(_row(level, observables) for level in run.levels),
        fitted_n=tuple(level.n for level in series.levels),
        critical_value=limit,
        beta=beta,
        nu_parallel=nu_parallel,
        nu_perp=nu_perp,
        fits=survey.all_fits(observables, run, beta.value),
        notes=(*notes, *_level_notes(run)),
        gamma_law=observables.amplitudes(gamma_amplitudes, run.gamma_x),
    )


def _given(zeta_c: float) -> Estimate:
    return Estimate.of(float(zeta_c), ErrorParts(), "given")


def _check_limit(series: Series, zeta_c: float) -> None:
    last = series.levels[-1]
    if series.shift(last, zeta_c) <= 0:
        side = "above" if series.direction > 0 else "below"
        raise InputError(
            f"zeta_c = {zeta_c:g} is not {side} the critical value {last.critical_value:.7g} of "
            f"n = {last.n}: give a limit {side} that, or lower n_max"
        )
    if series.shift(last, zeta_c) > FARTHEST * max(1, abs(last.critical_value)):
        raise InputError(
            f"zeta_c = {zeta_c:g} is nowhere near the critical value {last.critical_value:.7g} of "
            f"n = {last.n}: give a limit that the levels could approach, or leave it out"
        )


def _analyse_settled(
    run: RunRecord, settled: Sequence[LevelRecord], zeta_c: float | None
) -> Analysis:
    value = settled[-1].critical_value
    limit = Estimate.of(value, ErrorParts(n_range=RESOLUTION * abs(value)), "the settled value")
    note = (
        f"The critical value is the same for n = {settled[0].n} to {settled[-1].n}. With no shift "
        "there is no anomaly, and so no exponents."
    )
    return _without_exponents(
        run, settled, limit if zeta_c is None else _given(zeta_c), Fits(), [note]
    )


def _without_exponents(
    run: RunRecord, fitted: Sequence[LevelRecord], limit: Estimate, fits: Fits, notes: list[str]
) -> Analysis:
    return Analysis(
        run=run,
        levels=tuple(_row(level, None) for level in run.levels),
        fitted_n=tuple(level.n for level in fitted),
        critical_value=limit,
        beta=Estimate(),
        nu_parallel=Estimate(),
        nu_perp=Estimate(),
        fits=fits,
        notes=(*notes, *_level_notes(run)),
    )


def _row(level: LevelRecord, observables: Observables | None) -> LevelRow:
    shift = quarter = half = rho = None
    if observables is not None and observables.shift(level) > 0:
        shift = observables.shift(level)
        quarter, half = observables.slope(level, 0.25), observables.slope(level, 0.5)
        rho = observables.curves[level.n].rho(observables.limit)
    below, gamma = next(iter(gamma_amplitudes(level)), (None, None))
    above, slow_mode = next(iter(slow_mode_amplitudes(level)), (None, None))
    return LevelRow(
        n=level.n,
        unknowns=level.unknowns,
        critical_value=level.critical_value,
        rho_at_fold=level.rho_at_fold,
        shift=shift,
        slope_at_quarter=quarter,
        slope_at_half=half,
        rho_at_limit=rho,
        gamma_amplitude=gamma,
        gamma_x=-below / shift if below and shift else None,
        slow_mode_amplitude=slow_mode,
        slow_mode_x=above / shift if above and shift else None,
    )


def _series_notes(series: Series, chosen: Sequence[LevelRecord]) -> Iterator[str]:
    first = series.levels[0]
    if len(series.levels) < len(chosen) - chosen.index(first):
        parity = "odd" if first.n % 2 else "even"
        yield f"The critical values oscillate with the parity of n: the fits use {parity} n only."
    elif first is not chosen[0]:
        yield (
            f"The critical values move one way in shrinking steps only from n = {first.n}: "
            "the fits leave out smaller n."
        )


def _fewest(series: Series, chosen: Sequence[LevelRecord]) -> int:
    return FEWEST_LEVELS if len(series.levels) == len(chosen) else FEWEST_AFTER_IRREGULAR


def _why_no_limit(series: Series, chosen: Sequence[LevelRecord]) -> str:
    if len(series.levels) >= _fewest(series, chosen):
        return (
            "No limit and no exponents: the critical values do not yet approach a limit as a "
            "power of n. Run to a larger n, or give the limit."
        )
    kind = "levels" if len(series.levels) == len(chosen) else "regular levels"
    return (
        f"Too few {kind} for a fit: the limit and the exponents need {_fewest(series, chosen)}, "
        f"not {len(series.levels)}. Run to a larger n, or widen the range of n."
    )


def _level_notes(run: RunRecord) -> Iterator[str]:
    """What the solvers had to say, each remark once."""
    for skipped in run.skipped:
        yield f"n = {skipped.n} is left out: {skipped.reason}."
    levels_of: dict[str, list[str]] = {}
    for level in run.levels:
        for note in level.notes:
            levels_of.setdefault(note, []).append(str(level.n))
    for note, ns in levels_of.items():
        where = f"n = {', '.join(ns)}"
        yield note if where in note else f"{where}: {note}"
