"""What a job will need, known before it allocates."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..engine.base import ROOMY_RESTART, SHORT_RESTART, restart_length
from ..errors import InputError
from ..hierarchy.stencil import build_stencil
from ..hierarchy.terms import Terms
from ..hierarchy.windows import Windows, count_unknowns
from ..models import Model
from ..runtime.memory import available_bytes
from ..runtime.team import Team

_PROCESS_BYTES = 230e6  # Python, Numba, MPI and PETSc
_VECTORS = 57  # beside the Krylov basis: the trail of points, and temporaries at the peak
_READ_BYTES, _REGISTER_BYTES = 32, 70  # an automaton's indices, values and temporaries
_LARGEST_32_BIT = 2**31 - 1
_SAMPLED_DECADES = 9  # rows are sampled at an n with at most 10^9 windows
_HOPELESS_DECADES = 18  # codes overflow 64 bits


@dataclass(frozen=True)
class Plan:
    n: int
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
    def roomy_bytes(self) -> float:
        """`own_bytes` with the long Krylov basis, which the main job takes where it fits."""
        return self.own_bytes + 8 * (ROOMY_RESTART - SHORT_RESTART) * self.unknowns / self.ranks

    @property
    def overflows_a_rank(self) -> bool:
        return self.unknowns / self.ranks * self.entries_per_row > _LARGEST_32_BIT


def plan(model: Model, n: int, ranks: int, index_bytes: int = 4) -> Plan:
    """The main job's peak memory, from a sample of rows. Other commands need a little less."""
    decades = n * math.log10(model.states) if n < 10**15 else math.inf
    if decades > _HOPELESS_DECADES:
        raise InputError(
            f"n = {n} has about 10^{decades:.0f} unknowns and would need over "
            f"10^{decades - 7:.0f} GiB of memory; choose a smaller n"
        )
    unknowns = count_unknowns(model.states, n, model.mirror_symmetric)
    if model.is_parallel:
        return _plan_automaton(model, n, ranks, unknowns)
    sampled_n = min(n, int(_SAMPLED_DECADES / math.log10(model.states)))
    row = _average_row(model, sampled_n)
    if sampled_n < n:  # each site adds the same number of terms
        row = row + (n - sampled_n) * (row - _average_row(model, sampled_n - 2)) / 2
    entries, recipe_bytes = map(float, row)
    rows = -(-unknowns // ranks)
    wide = max(unknowns, rows * entries) > _LARGEST_32_BIT
    index_bytes = 8 if wide else index_bytes
    ghost_entries, ghosts = _ghosts_per_row(ranks, entries)
    row_bytes = (
        entries * 8  # a column and a value, of four bytes each
        + recipe_bytes
        + ghost_entries * 4
        + ghosts * (32 + 6 * index_bytes)
        + (_VECTORS + restart_length(max(unknowns, 100_000), is_rough=False)) * 8
    )
    return Plan(n, ranks, unknowns, entries, int(_PROCESS_BYTES + rows * row_bytes), wide)


def _plan_automaton(model: Model, n: int, ranks: int, unknowns: int) -> Plan:
    register = model.states ** (n + model.width - 1)
    reads = 1 + model.states * (model.width - 1)  # of the closure, for each entry of the register
    entries = register / unknowns * (reads + 1)
    register_bytes = reads * _READ_BYTES + _REGISTER_BYTES
    vectors = _VECTORS + restart_length(max(unknowns, 100_000), is_rough=False)
    size = (register * register_bytes + unknowns * vectors * 8) / ranks
    return Plan(n, ranks, unknowns, entries, int(_PROCESS_BYTES + size), register > _LARGEST_32_BIT)


def refuse_what_cannot_fit(
    model: Model, n: int, team: Team, index_type: Any, ignore_memory: bool
) -> None:
    if n < 64 and model.states**n < 100_000:
        return
    needed = plan(model, n, team.size, np.dtype(index_type).itemsize)
    faults = []
    on_node = team.ranks_on_node()
    demand = on_node * needed.own_bytes
    free = available_bytes(on_node)
    shortage, demand, free = max(team.allgather((demand / max(free, 1), demand, free)))
    if shortage > 1 and not ignore_memory:
        faults.append(
            f"needs about {gibibytes(demand)} of memory on a node that has {gibibytes(free)} free; "
            "use more nodes or a smaller n, or override with --ignore-memory"
        )
    if needed.needs_64_bit_indices and np.dtype(index_type).itemsize < 8:
        cure = "" if needed.unknowns > _LARGEST_32_BIT else "more ranks, or "
        faults.append(
            f"overflows 32-bit indices; use {cure}a PETSc built with --with-64-bit-indices"
        )
    if faults:
        raise InputError(f"n = {n} ({needed.unknowns:,} unknowns) " + "; it also ".join(faults))


def gibibytes(count: float) -> str:
    return f"{count / 2**30:,.2f} GiB"


@lru_cache(maxsize=64)
def _average_row(model: Model, n: int) -> Any:
    """Entries and bytes of recipe, over short runs of rows spread through the whole range."""
    windows, terms = Windows(model.states, n, model.mirror_symmetric), Terms(model, n)
    starts = np.random.default_rng(0).integers(windows.size, size=150)
    samples = [range(start, min(start + 9, windows.size)) for start in starts.tolist()]
    stencils = [build_stencil(windows, terms, rows, np.int32) for rows in samples]
    totals = np.sum([(s.sparsity.entries, s.recipes.nbytes) for s in stencils], axis=0)
    return totals / sum(map(len, samples))


def _ghosts_per_row(ranks: int, entries: float) -> tuple[float, float]:
    """Entries in other ranks' columns, and distinct such columns: fits to `benchmarks.scaling`."""
    return 0.7 * entries * (1 - 1 / ranks) ** 1.5, 0.85 * math.log2(ranks)
