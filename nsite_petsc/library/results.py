"""What the library's functions return. `control` is zeta, or the model's control parameter."""

from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class BranchPoint:
    control: float
    rho: float
    stable: bool | None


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
