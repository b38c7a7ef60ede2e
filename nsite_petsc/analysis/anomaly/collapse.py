"""How well rho_n / Delta_n ** beta falls on one function of x."""

import numpy as np

from ..results import Fit
from .fitting import fit_over, least_squares, rms
from .observables import Observables

GRID = np.linspace(0.25, 1.5, 6)  # clear of the fold, and inside every saved curve


def collapse(observables: Observables, n_min: int, beta: float | None) -> Fit | None:
    """The beta of the best collapse, with the rms scatter in ln rho at it and at `beta`."""
    levels = [level for level in observables.series.levels if level.n >= n_min]
    rhos = np.array([[observables.rho(level, x) for x in GRID] for level in levels], dtype=float)
    rhos = rhos[:, ~np.isnan(rhos).any(axis=0)]
    if len(levels) < 3 or rhos.size == 0:
        return None
    log_rho = np.log(rhos) - np.log(rhos).mean(axis=0)
    log_shift = np.log([observables.shift(level) for level in levels])
    log_shift -= log_shift.mean()
    (best,), _ = least_squares(log_rho.mean(axis=1), log_shift)
    details = {"scatter": rms(log_rho - best * log_shift[:, None])}
    if beta is not None:
        details["scatter_at_estimate"] = rms(log_rho - beta * log_shift[:, None])
    return fit_over(np.array([level.n for level in levels]), best, **details)
