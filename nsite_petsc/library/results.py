"""What the library's functions return. `control` is zeta, or the model's control parameter."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Complexes, Floats
from .state import OnWindows


@dataclass(frozen=True)
class OtherBoundary:
    critical_value: float
    rho_at_fold: float | None
    active_side: str


@dataclass(frozen=True)
class CriticalPoint:
    n: int
    parameter: str
    critical_value: float
    rho_at_fold: float | None  # None if the branch reaches rho = 0 without a fold
    active_side: str  # "above" or "below" the critical value
    others: tuple[OtherBoundary, ...] = ()  # of the absorbing phase, nearest first
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Curve:
    n: int
    parameter: str
    control: Floats
    rho: Floats
    stable: tuple[bool | None, ...] = ()
    warnings: tuple[str, ...] = ()
    observables: dict[str, Floats] = field(default_factory=dict)  # NaN in the absorbing phase


@dataclass(frozen=True)
class BranchPoint:
    control: float
    rho: float
    stable: bool | None
    observables: dict[str, float | None] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class SpecialPoint:
    kind: str  # "fold", "onset", "oscillation" or "branching"
    control: float
    rho: float


@dataclass(frozen=True)
class Branches:
    n: int
    parameter: str
    branches: tuple[tuple[BranchPoint, ...], ...] = field(repr=False)  # each in order along itself
    special: tuple[SpecialPoint, ...]  # by rising control
    absorbing: tuple[tuple[float, float], ...]  # stretches of the control with no active state
    stability: str  # "tested", "carried up from n = ...", or "not tested"
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Spectrum(OnWindows):
    control: float
    phase: str
    eigenvalues: Complexes  # slowest first
    eigenvectors: Complexes | None = field(repr=False)  # [this rank's row, mode], as changes of P
    left_eigenvectors: Complexes | None = field(repr=False)  # left.T @ right, over the ranks, is 1
    weights: Complexes | None  # in the decay of rho
    parities: tuple[str | None, ...]  # "even" or "odd"; None where there is no such symmetry
    residuals: Floats
    wave_number: float
    rearranging: Complexes  # in the absorbing phase: the slowest modes that leave rho alone
    warnings: tuple[str, ...]

    @property
    def multipliers(self) -> Complexes | None:
        """Of an automaton's step. Its `eigenvalues` are their logarithms."""
        if not self.model.is_parallel:
            return None
        values = np.exp(self.eigenvalues)
        return np.where(abs(self.eigenvalues.imag) == np.pi, values.real, values)


@dataclass(frozen=True, eq=False)
class Dispersion:
    n: int
    control: float
    phase: str
    wave_numbers: Floats
    eigenvalues: Complexes = field(repr=False)  # [wave number, mode], slowest first
    diffusion: float | None  # a conserved density has the mode -i velocity k - diffusion k^2
    velocity: float | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class StructurePoint:
    k: float
    value: float


@dataclass(frozen=True, eq=False)
class Correlations:
    n: int
    control: float
    of: str  # a pattern, or "site" for a site's value
    mean: float
    correlation: Floats = field(repr=False)  # by distance, from 0
    length: float
    structure_factor: tuple[StructurePoint, ...] = field(repr=False)
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Evolution:
    n: int
    times: Floats
    rho: Floats
    observables: dict[str, Floats]


@dataclass(frozen=True)
class BoundaryPoint:
    value: float  # of the second parameter
    critical_value: float | None  # None if no transition was found
    rho_at_fold: float | None
    order: str | None  # "continuous" or "discontinuous"


@dataclass(frozen=True)
class OrderChange:
    value: float
    critical_value: float
    between: tuple[float, float]  # values of the second parameter that enclose it


@dataclass(frozen=True)
class PhaseBoundary:
    n: int
    parameter: str
    along: str
    points: tuple[BoundaryPoint, ...] = field(repr=False)
    order_changes: tuple[OrderChange, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Relaxation:
    n: int
    control: float
    gamma: float
    residual: float = 0.0  # of its unit eigenvector, relative to gamma


@dataclass(frozen=True, eq=False)
class Integration:
    n: int
    control: float
    phase: str
    rho: float  # extrapolated to D = 0
    gamma: float | None  # in the absorbing phase
    steps: int
    times: Floats = field(repr=False)
    rhos: Floats = field(repr=False)
    derivatives: Floats = field(repr=False)  # D, the largest |dP/dt|
