"""What the analysis finds, as frozen values, and its JSON form."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from ..storage.records import RunRecord
from .anomaly.observables import PowerLaw

ESTIMATED = ("critical_value", "beta", "nu_parallel", "nu_perp", "beta_over_nu_perp", "z")


@dataclass(frozen=True)
class ErrorParts:
    """The sources of a systematic error. They add in quadrature."""

    n_range: float = 0.0
    form: float = 0.0
    x: float = 0.0
    critical_value: float = 0.0

    @property
    def total(self) -> float:
        return math.hypot(self.n_range, self.form, self.x, self.critical_value)


@dataclass(frozen=True)
class TrendPoint:
    n: int  # the largest of the levels that give it
    value: float


@dataclass(frozen=True)
class Crossing:
    n: int
    control: float
    exponent: float  # -d ln rho / d ln size
    size: float


@dataclass(frozen=True)
class Relation:
    name: str
    left: float
    right: float
    error: float  # of their difference
    holds: bool


@dataclass(frozen=True)
class Estimate:
    """A quantity at n = infinity. Its value is None where the levels allow no estimate."""

    value: float | None = None
    error: float | None = None
    error_parts: ErrorParts | None = None
    method: str | None = None
    in_scaling: bool = False
    reason: str | None = None  # why not
    trend: tuple[TrendPoint, ...] = ()

    @classmethod
    def of(cls, value: float, parts: ErrorParts, method: str) -> "Estimate":
        return cls(value, parts.total, parts, method, in_scaling=True)


@dataclass(frozen=True)
class Fit:
    """One plain fit to the levels n_min to n_max. It has no error of its own."""

    value: float
    n_min: int
    n_max: int
    details: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Fits:
    """The individual fits: the paper's, and those that go further."""

    limit_straightest: tuple[Fit, ...] = ()  # from each n to the last
    limit_accelerated: Fit | None = None
    nu_perp_free: Fit | None = None
    nu_perp_given: Fit | None = None  # a comparison, for the paper's model only
    beta_slope_at_quarter: Fit | None = None
    beta_slope_at_half: Fit | None = None
    beta_rho_at_limit: tuple[Fit, ...] = ()  # on moving triples
    beta_collapse: Fit | None = None
    nu_parallel_gamma: Fit | None = None
    nu_parallel_slow_mode: Fit | None = None
    nu_parallel_corrected: Fit | None = None
    nu_parallel_given: Fit | None = None  # a comparison, for the paper's model only
    local_slopes: dict[str, tuple[Fit, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class LevelRow:
    """One line of the table. From `shift` on, all but gamma_amplitude depend on the limit."""

    n: int
    unknowns: int
    critical_value: float
    rho_at_fold: float | None
    shift: float | None  # Delta_n
    slope_at_quarter: float | None
    slope_at_half: float | None
    rho_at_limit: float | None
    gamma_amplitude: float | None
    gamma_x: float | None
    slow_mode_amplitude: float | None
    slow_mode_x: float | None


@dataclass(frozen=True)
class Analysis:
    run: RunRecord = field(repr=False)
    levels: tuple[LevelRow, ...]
    fitted_n: tuple[int, ...]  # the levels that the fits could draw on
    critical_value: Estimate
    beta: Estimate
    nu_parallel: Estimate
    nu_perp: Estimate
    fits: Fits
    notes: tuple[str, ...]
    # gamma_bar_n at the common x, as the fits saw it
    gamma_law: PowerLaw | None = field(default=None, repr=False, compare=False)
    beta_over_nu_perp: Estimate = field(default_factory=Estimate)
    z: Estimate = field(default_factory=Estimate)
    crossings: dict[str, tuple[Crossing, ...]] = field(default_factory=dict)  # by their ruler
    coherent_anomaly: dict[str, Estimate] = field(default_factory=dict)  # the paper's method alone
    relations: tuple[Relation, ...] = ()
    drift: float | None = None  # see `Ruled.drift`

    @property
    def estimates(self) -> dict[str, Estimate]:
        return {name: getattr(self, name) for name in ESTIMATED}

    def as_json(self) -> dict[str, Any]:
        """Plain lists, dicts and finite numbers, under the keys of docs/analysis.md."""
        cam = {name: asdict(estimate) for name, estimate in self.estimates.items()}
        papers = self.coherent_anomaly or self.estimates
        found = {
            "crossings": {by: [asdict(c) for c in each] for by, each in self.crossings.items()},
            "coherent_anomaly": {name: asdict(papers[name]) for name in ESTIMATED[:4]},
            "relations": [asdict(relation) for relation in self.relations],
            "drift": self.drift,
        }
        return _plain(
            {
                "levels": [asdict(row) for row in self.levels],
                "cam": {**cam, "fitted_n": self.fitted_n, "fits": asdict(self.fits), **found},
                "skipped": [asdict(level) for level in self.run.skipped],
                "notes": self.notes,
            }
        )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
