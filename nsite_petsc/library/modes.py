"""The library's questions about the linearised equations."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from ..arrays import Complexes
from ..errors import InputError
from ..hierarchy.context import Context, Zeta
from ..hierarchy.level import Level
from ..hierarchy.sector import EVEN, ODD, Sector, wave
from ..models import Model
from ..models.notation.numbers import complex_number, finite_number, whole_number
from ..models.notation.wording import quote
from ..sizes import Cluster
from ..solvers.modes.absorbing import activity_modes, linearise, rearranging_modes
from ..solvers.modes.diffusion import transport
from ..solvers.modes.settings import MODES
from ..solvers.modes.spectrum import EigenOptions, Mode, find_modes
from ..solvers.modes.vectors import as_changes, weights
from ..solvers.newton.densities import allowed_states
from ..solvers.point import Point
from ..solvers.stationary import StationarySolver
from ..solvers.time.decay import AbsorbingState, absorbing_state
from ..solvers.time.relaxation import relaxation_rate
from . import advice
from .plan import Modes
from .request import (
    Options,
    collective,
    control_value,
    engine_for,
    open_context,
    open_level,
    require_chain,
    require_motion,
    shown,
)
from .results import Dispersion, Relaxation, Spectrum
from .results.modes import ModeMatrix
from .state import State

_PARITIES = {"even": (EVEN,), "odd": (ODD,), "both": (EVEN, ODD)}
_NO_WAVE = 1e-9  # a smaller wave number is 0


@collective
def spectrum(
    n: Cluster,
    zeta: Zeta = None,
    count: int = 6,
    *,
    vectors: bool = False,
    parity: str | None = None,
    wave_number: float | None = None,
    near: complex | None = None,
    **options: Unpack[Options],
) -> Spectrum:
    """The slowest physical modes of the linearised equations, each as often as it occurs.

    In the active phase they belong to the state that `solve` gives. In the absorbing phase they are
    those of the dying activity at the end of a decay, and the first is -gamma.

    Args:
        n: The size of the cluster, or "pair".
        zeta: The conserved density if the model has one, or a tuple if it has several.
        count: How many modes. A small cluster may have fewer.
        vectors: Whether to give the right and left eigenvectors too, and the weights.
        parity: "even" under reflection, which is the default, "odd", or "both".
        wave_number: The k of modes that vary as exp(i k position). They are uniform without it.
        near: A complex rate, to get the modes nearest to it and not the slowest.
        **options: `model`, `parameters`, `comm`, `engine` and `ignore_memory`, as for `solve`.

    Returns:
        A `Spectrum`.

    Raises:
        InputError: If an argument is not valid, or a decay is not exponential.
        ConvergenceError: If the state or its modes could not be found.

    Example:
        In mean-field theory the contact process relaxes at the rate lambda - 1.

        >>> import nsite_petsc
        >>> nsite_petsc.spectrum(1, model="contact", parameters={"lambda": 4}).eigenvalues.round(8)
        array([-3.+0.j])
    """
    count = whole_number(count, "count", 1, 1000)
    near = None if near is None else complex_number(near, "near")
    wanted = EigenOptions(count, near=near, right=vectors, left=vectors)
    context = open_context(n, zeta, options)
    if wave_number is not None:
        wave_number = finite_number(wave_number, "the wave number")
    sectors = _sectors(context.model, parity, wave_number)
    engine_for(context.model, n, options, Modes(count, vectors, len(sectors[0].halves) > 1))
    with _base_state(context, n, zeta) as base:
        found = base.modes(sectors, wanted)
        slower = base.rearranging(count) if EVEN in sectors and near is None else []
    level, modes = base.level, [entry.mode for entry in found]
    right = left = shares = None
    if vectors:
        rows = len(level.rows) * (1 + (len(sectors[0].halves) > 1 and level.basis.has_parity))
        right = np.array([entry.right for entry in found]).reshape(len(found), rows).T
        left = np.array([entry.left for entry in found]).reshape(len(found), rows).T
        shares = np.array([entry.weight for entry in found], dtype=complex)
    eigenvalues = np.array([mode.eigenvalue for mode in modes], dtype=complex)
    warnings = list(base.warnings)
    if left is not None and level.comm.any(np.isnan(left)):
        warnings.append("a defective eigenvalue has no left vector and no weight; they are NaN")
    whole = sectors[0] if len(sectors) == 1 else wave(0.0)
    return Spectrum(
        level.n,
        context,
        shown(context, base.control),
        base.phase,
        eigenvalues,
        right,
        left,
        shares,
        parities=tuple(entry.parity for entry in found),
        residuals=np.array([mode.residual for mode in modes]),
        wave_number=wave_number or 0.0,
        rearranging=np.array(slower, dtype=complex),
        warnings=advice.warn(context, warnings),
        strategy=base.strategy,
        diagnostics=base.diagnostics,
        _matrix=ModeMatrix(level.n, context, base.state, whole),
    )


@collective
def dispersion(
    n: Cluster,
    zeta: Zeta = None,
    count: int = 3,
    points: int = 9,
    **options: Unpack[Options],
) -> Dispersion:
    """The slowest modes against the wave number, and the diffusion constant of a conserved density.

    At k = 0 they are the limits of the others: both parities, and a 0 for each conserved density.

    Args:
        n: The size of the cluster, or "pair".
        zeta: The conserved density if the model has one, or a tuple if it has several.
        count: How many modes at each wave number.
        points: How many wave numbers, evenly spaced from 0 to pi.
        **options: `model`, `parameters`, `comm`, `engine` and `ignore_memory`, as for `solve`.

    Returns:
        A `Dispersion`.

    Raises:
        InputError: If an argument is not valid, or a decay is not exponential.
        ConvergenceError: If the state or its modes could not be found.

    Example:
        >>> import nsite_petsc
        >>> round(nsite_petsc.dispersion(2, 0.92, points=2).diffusion, 6)
        0.65908
    """
    count = whole_number(count, "count", 1, 1000)
    wave_numbers = np.linspace(0, np.pi, whole_number(points, "points", 2, 10_000))
    context = open_context(n, zeta, options)
    sectors = [_sectors(context.model, None, k) for k in wave_numbers.tolist()]
    engine_for(context.model, n, options, Modes(count, is_wave=True))
    diffusion = velocity = None
    with _base_state(context, n, zeta) as base:
        rows = [
            [entry.mode.eigenvalue for entry in base.modes(each, EigenOptions(count))]
            for each in sectors
        ]
        free = _free_densities(context, base.control) * isinstance(base.state, Point)
        rows[0] = sorted([0j] * free + rows[0], key=lambda value: -value.real)[:count]
        if (reason := _why_no_diffusion(context.model, base.phase, free)) is None:
            assert isinstance(base.state, Point)
            found = transport(base.level, base.state, MODES.watched_tolerance)
            diffusion, velocity = found.diffusion, found.velocity
    eigenvalues = np.array([row[: min(map(len, rows))] for row in rows], dtype=complex)
    return Dispersion(
        base.level.n,
        shown(context, base.control),
        base.phase,
        wave_numbers,
        eigenvalues,
        diffusion,
        velocity,
        advice.warn(context, base.warnings),
        reason,
    )


@collective
def relax(n: Cluster, zeta: Zeta = None, **options: Unpack[Options]) -> Relaxation:
    """The rate gamma at which activity dies out at late times, in the absorbing phase.

    The decay starts from independent sites. An implicit integration follows it to the absorbing
    state, and -gamma is an eigenvalue of the Jacobian there.

    Args:
        n: The size of the cluster, or "pair".
        zeta: The conserved density if the model has one, or a tuple if it has several.
        **options: `model`, `parameters`, `comm`, `engine` and `ignore_memory`, as for `solve`.

    Returns:
        A `Relaxation`, with gamma, the state in which the decay ended, and that matrix.

    Raises:
        InputError: If the model is in its active phase, or the decay is not exponential.
        ConvergenceError: If the decay could not be followed.

    Example:
        In mean-field theory the contact process has gamma = 1 - lambda.

        >>> import nsite_petsc
        >>> round(nsite_petsc.relax(1, model="contact", parameters={"lambda": 0.75}).gamma, 5)
        0.25
    """
    context = open_context(n, zeta, options)
    engine_for(context.model, n, options, has_gamma=True)
    control = control_value(context, zeta)
    require_motion(context, control)
    with open_level(context, n) as level:
        states = StationarySolver(level)
        if states.states(control)[0].point:
            raise InputError(
                f"{advice.subject(context, control)} is in the active phase at n = {level.n}, "
                "where rho does not decay",
                "go beyond the transition, or use spectrum",
            )
        end = absorbing_state(level, control)
        gamma, residual = relaxation_rate(level, end)
    strategy, value = end.strategy, shown(context, control)
    state = State(level.n, context, value, end.point, strategy=strategy, _ends_decay=True)
    matrix = ModeMatrix(level.n, context, end, EVEN)
    return Relaxation(level.n, value, gamma, residual, strategy, (state, matrix))


@dataclass(frozen=True, eq=False)
class _Found:
    mode: Mode
    parity: str | None
    right: Complexes | None = None
    left: Complexes | None = None
    weight: complex = 0j


@dataclass
class _BaseState:
    """What the equations are linearised about: a stationary state, or the end of a decay."""

    level: Level
    control: float
    state: Point | AbsorbingState
    strategy: str
    warnings: list[str]
    diagnostics: dict[str, float] = field(default_factory=dict)
    slower: list[complex] = field(default_factory=list)  # even modes that decay slower than rho

    @property
    def phase(self) -> str:
        return "active" if isinstance(self.state, Point) else "absorbing"

    def modes(self, sectors: tuple[Sector, ...], wanted: EigenOptions) -> list[_Found]:
        found = [entry for sector in sectors for entry in self._in_sector(sector, wanted)]
        distances = wanted.distance(
            np.array([entry.mode.eigenvalue for entry in found], dtype=complex)
        )
        order = np.argsort(distances, kind="stable") if len(sectors) > 1 else range(len(found))
        return [found[i] for i in order[: wanted.count]]

    def rearranging(self, count: int) -> list[complex]:
        """After the even `modes`."""
        if isinstance(self.state, Point):
            return []
        found = [*self.slower, *rearranging_modes(self.level, self.state, count)]
        return sorted(found, key=lambda value: (-value.real, -value.imag))[:count]

    def _in_sector(self, sector: Sector, wanted: EigenOptions) -> list[_Found]:
        linear = linearise(self.level, self.state, sector)
        if isinstance(self.state, Point):
            modes = find_modes(linear, wanted)
        else:
            modes, slower = activity_modes(linear, wanted, self.state)
            self.slower += slower
        parity = {EVEN: "even", ODD: "odd"}.get(sector) if self.level.basis.has_parity else None
        if not wanted.right:
            return [_Found(mode, parity) for mode in modes]
        pairs = zip(modes, weights(linear, modes), strict=True)
        return [_Found(mode, parity, *as_changes(linear, mode), weight) for mode, weight in pairs]


@contextmanager
def _base_state(context: Context, n: Cluster, zeta: Zeta) -> Iterator[_BaseState]:
    control = control_value(context, zeta)
    require_motion(context, control)
    with open_level(context, n) as level:
        states = StationarySolver(level)
        best, *others = states.states(control)
        if best.point:
            warnings = advice.about_state(context.model, best, others)
            yield _BaseState(level, control, best.point, best.strategy, warnings, best.diagnostics)
        else:
            end = absorbing_state(level, control, precise=True)
            yield _BaseState(level, control, end, end.strategy, [])


def _free_densities(context: Context, control: float) -> int:
    """How many conserved densities can vary in space: fewer at an end of their range."""
    charges = np.array([(1,) * context.model.states, *context.model.conserved])
    return int(np.linalg.matrix_rank(charges[:, allowed_states(context, control)])) - 1


def _why_no_diffusion(model: Model, phase: str, free: int) -> str | None:
    if not model.conserved:
        return "the model conserves no density"
    if phase == "absorbing":
        return "the phase is absorbing"
    if len(model.conserved) > 1:
        return "several densities have a matrix of diffusion constants; see the modes at small k"
    if not free:
        return "the density is at an end of its range, so it cannot vary"
    if model.is_parallel:
        return "it is computed in continuous time only; see the slowest mode at small k"
    return None


def _sectors(model: Model, parity: str | None, wave_number: float | None) -> tuple[Sector, ...]:
    if parity is not None and parity not in _PARITIES:
        raise InputError(f"parity is {quote(parity)}", f"choose from {', '.join(_PARITIES)}")
    if wave_number is not None or parity in ("odd", "both"):
        require_chain(model, "wave numbers and odd modes", "use spectrum for the uniform modes")
    if wave_number is not None:
        if parity is not None:
            raise InputError("a mode with a wave number has no parity", "give one of the two")
        if abs(reduced := math.remainder(wave_number, 2 * math.pi)) > _NO_WAVE:
            return (wave(reduced),)
        parity = "both"
    if parity == "odd" and not model.mirror_symmetric:
        raise InputError(
            f"{quote(model.name)} is not its own mirror image, so its modes have no parity",
            "leave that out",
        )
    return _PARITIES[parity if parity and model.mirror_symmetric else "even"]
