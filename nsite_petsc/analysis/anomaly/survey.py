"""All the individual fits of a series: those of the paper, and a few beyond it."""

from dataclasses import replace

from ...storage.records import RunRecord
from .. import published
from ..results import Fits
from . import fitting
from .collapse import collapse
from .observables import (
    SLOW_MODE_X,
    Observables,
    PowerLaw,
    gamma_amplitudes,
    slow_mode_amplitudes,
)
from .series import Series

LAST_FOUR = slice(-4, None)  # the paper's range for a straight line
ACCELERATED_LEVELS = 7  # a higher order mostly magnifies rounding


def limit_fits(series: Series) -> Fits:
    """The fits that need no limit, because they look for it."""
    ns, values = series.ns, series.critical_values
    lines = [fitting.straightest_limit(ns[start:], values[start:]) for start in range(len(ns))]
    found = tuple(line for line in lines if line is not None)
    if not found:
        return Fits()
    power = 1 / found[-2:][0].details["nu_perp"]
    # An even order needs an odd count, and only even orders ignore where the control has its zero.
    count = min(ACCELERATED_LEVELS, len(ns) - 1 + len(ns) % 2)
    accelerated = fitting.bulirsch_stoer(ns[-count:], values[-count:], power)
    return Fits(limit_straightest=found, limit_accelerated=accelerated)


def all_fits(observables: Observables, run: RunRecord, beta: float | None) -> Fits:
    sizes = observables.inverse_sizes()
    quarter, half = observables.slopes(0.25), observables.slopes(0.5)
    rhos = observables.rhos_at_limit()
    gammas = observables.amplitudes(gamma_amplitudes, run.gamma_x)
    slow_modes = observables.amplitudes(slow_mode_amplitudes, SLOW_MODE_X)
    upper = _upper_half(sizes)
    fits = replace(
        limit_fits(observables.series),
        nu_perp_free=fitting.shift_law(upper.ns, upper.shifts),
        beta_slope_at_quarter=fitting.exponent(quarter[LAST_FOUR]),
        beta_slope_at_half=fitting.exponent(half[LAST_FOUR]),
        beta_rho_at_limit=fitting.moving_exponents(rhos, 3),
        beta_collapse=collapse(observables, int(upper.ns[0]), beta),
        nu_parallel_gamma=fitting.exponent(gammas[LAST_FOUR]),
        nu_parallel_slow_mode=fitting.exponent(slow_modes[LAST_FOUR]),
        nu_parallel_corrected=fitting.corrected_exponent(_upper_half(gammas)),
        local_slopes={
            "nu_perp": fitting.moving_exponents(sizes, 2),
            "beta_slope_at_quarter": fitting.moving_exponents(quarter, 2),
            "beta_slope_at_half": fitting.moving_exponents(half, 2),
            "beta_rho_at_limit": fitting.moving_exponents(rhos, 2),
            "nu_parallel_gamma": fitting.moving_exponents(gammas, 2),
            "nu_parallel_slow_mode": fitting.moving_exponents(slow_modes, 2),
        },
    )
    if not run.is_paper_model:
        return fits
    return replace(
        fits,
        nu_perp_given=fitting.shift_law(upper.ns, upper.shifts, published.NU_PERP),
        nu_parallel_given=fitting.corrected_exponent(_upper_half(gammas), published.NU_PARALLEL),
    )


def _upper_half(law: PowerLaw) -> PowerLaw:
    return law[-max(4, (len(law) + 1) // 2) :]
