"""What a job will need, known before it allocates."""

import math
from dataclasses import dataclass

import numpy as np

from .. import sizes
from ..engine.base import LONG_RESTART, SHORT_RESTART, Engine, restart_length
from ..errors import InputError
from ..hierarchy.level import count_sites, count_unknowns, lattice_of
from ..models import Model
from ..runtime.memory import available_bytes
from ..sizes import Cluster
from ..solvers.modes.settings import MODES

_PROCESS_BYTES = 230e6  # Python, Numba, MPI and PETSc
_VECTORS = 57  # beside the Krylov basis: the last points of a branch, and temporaries at the peak
_GAMMA_VECTORS = 34  # more than that, while Davidson's method finds gamma
_MODE_VECTORS = 35  # beside the Krylov basis of a spectrum, and:
_VECTORS_A_MODE = 7
_AIJ_BYTES = 48  # of an entry, without indices: the AIJ copy, an incomplete LU, and temporaries
_LARGEST_32_BIT = 2**31 - 1
_HOPELESS_DECADES = 18  # codes overflow 64 bits


@dataclass(frozen=True)
class Modes:
    """What is asked of a spectrum: how many modes, whether their vectors, and whether a wave."""

    count: int
    has_vectors: bool = False
    is_wave: bool = False


@dataclass(frozen=True)
class Plan:
    """The size of the main job's largest level.

    Attributes:
        n: The cluster size.
        ranks: The ranks that share the level.
        unknowns: The number of equations.
        entries_per_row: The mean number of entries in a row of the Jacobian.
        bytes_per_rank: The peak memory of one process.
        needs_64_bit_indices: Whether PETSc's 32-bit indices would overflow.
    """

    n: Cluster
    ranks: int
    unknowns: int
    entries_per_row: float
    bytes_per_rank: int
    needs_64_bit_indices: bool

    @property
    def own_bytes(self) -> float:
        """Beyond what a process has taken before it starts to compute."""
        return self.bytes_per_rank - _PROCESS_BYTES

    @property
    def long_restart_bytes(self) -> float:
        """`own_bytes` with the long Krylov basis, which the main job takes where it fits."""
        return self.own_bytes + 8 * (LONG_RESTART - SHORT_RESTART) * self.unknowns / self.ranks

    @property
    def overflows_a_rank(self) -> bool:
        """Whether one rank would have more matrix entries than 32 bits can count."""
        return self.unknowns / self.ranks * self.entries_per_row > _LARGEST_32_BIT


def plan(
    model: Model,
    n: Cluster,
    ranks: int,
    index_bytes: int = 4,
    *,
    has_aij: bool = False,
    has_gamma: bool = True,
    modes: Modes | None = None,
) -> Plan:
    """The main job's peak memory, from a sample of rows.

    Without `has_gamma` it is that of a command that finds no relaxation rate.
    With `has_aij` it counts the matrix that -pc_type needs, though not the fill of a complete LU.
    With `modes` it is that of a spectrum, if that is more.
    """
    sites = count_sites(model, n)
    decades = sites * math.log10(model.states) if sites < 10**15 else math.inf
    if decades > _HOPELESS_DECADES:
        raise InputError(
            f"n = {n} has about 10^{decades:.0f} unknowns and would need over "
            f"10^{decades - 7:.0f} GiB of memory",
            "choose a smaller n",
        )
    unknowns, row = count_unknowns(model, n), lattice_of(model).storage(model, n)
    rows = -(-unknowns // ranks)
    wide = max(row.widest, rows * row.entries * (not model.is_parallel)) > _LARGEST_32_BIT
    index_bytes = 8 if wide else index_bytes
    ghost_entries, ghosts = _ghosts_per_row(1 if model.is_parallel else ranks, row.entries)
    matrix = row.bytes + ghost_entries * 6 + ghosts * (32 + 6 * index_bytes)
    matrix += has_aij * row.entries * (_AIJ_BYTES + 3 * index_bytes)
    rest = 8.0 * (_VECTORS + restart_length(max(unknowns, sizes.MEDIUM + 1), is_rough=False))
    rest += 8.0 * _GAMMA_VECTORS * has_gamma
    row_bytes = matrix + max(rest, _mode_bytes(modes, unknowns, row.entries) if modes else 0)
    return Plan(n, ranks, unknowns, row.entries, int(_PROCESS_BYTES + rows * row_bytes), wide)


def _mode_bytes(modes: Modes, unknowns: int, entries: float) -> float:
    """For each row. The matrix is in double precision; a wave has two halves and four blocks."""
    halves = 1 + modes.is_wave
    basis = MODES.long_basis // 2 if halves * unknowns <= sizes.LARGE else MODES.basis
    vectors = basis + _MODE_VECTORS + _VECTORS_A_MODE * modes.count * (1 + 2 * modes.has_vectors)
    return 8 * halves * vectors + entries * (4 + 28 * modes.is_wave)


def refuse_what_cannot_fit(
    model: Model,
    n: Cluster,
    engine: Engine,
    ignore_memory: bool,
    modes: Modes | None,
    has_gamma: bool,
) -> None:
    """Collective: raise InputError if a level is too large for the memory or for the indices."""
    # Only on the chain is a small cluster cheap whatever its moves are.
    if model.lattice == "chain" and count_sites(model, n) < math.log(sizes.MEDIUM, model.states):
        return
    comm, has_aij = engine.comm, engine.has_aij
    index_bytes, on_node = np.dtype(engine.index_type).itemsize, comm.ranks_on_node()
    needed = comm.on_root(
        lambda: plan(
            model, n, comm.size, index_bytes, has_aij=has_aij, has_gamma=has_gamma, modes=modes
        )
    )
    demand, free = on_node * needed.own_bytes, available_bytes(on_node)
    shortage, demand, free = max(comm.allgather((demand / max(free, 1), demand, free)))
    faults = {}
    if shortage > 1 and not ignore_memory:
        fault = (
            f"needs about {gibibytes(demand)} of memory on a node that has {gibibytes(free)} free"
        )
        faults[fault] = "use more nodes or a smaller n, or override with --ignore-memory"
    if needed.needs_64_bit_indices and index_bytes < 8:
        cure = "" if needed.unknowns > _LARGEST_32_BIT else "more ranks, or "
        faults["overflows 32-bit indices"] = f"use {cure}a PETSc built with --with-64-bit-indices"
    if faults:
        raise InputError(
            f"n = {n} ({needed.unknowns:,} unknowns) " + ", and also ".join(faults),
            "; also ".join(faults.values()),
        )


def gibibytes(count: float) -> str:
    """A number of bytes as text."""
    return f"{count / 2**30:,.2f} GiB"


def _ghosts_per_row(ranks: int, entries: float) -> tuple[float, float]:
    """Entries in other ranks' columns, and distinct such columns: fits to `benchmarks.scaling`."""
    return 0.7 * entries * (1 - 1 / ranks) ** 1.5, 0.85 * math.log2(ranks)
