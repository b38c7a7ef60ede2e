"""Timing, and the problems that all sections share."""

import os
import platform
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

import psutil

import nsite_petsc
from nsite_petsc.engine import open_engine
from nsite_petsc.models import load_model
from nsite_petsc.solvers.equations.context import Context

T = TypeVar("T")
Row = tuple[str, ...]
HEADING = ("what", "measured", "target", "details")

PAPER_LIMIT = 0.930  # only says where x = 1/4 is, so that the problems are the paper's


@cache
def context() -> Context:
    return Context(load_model("sandpile"), open_engine("petsc"))


@cache
def critical_value(n: int) -> float:
    return nsite_petsc.critical(n).critical_value


def zeta_at(n: int, x: float) -> float:
    return critical_value(n) + x * (PAPER_LIMIT - critical_value(n))


def timed(action: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The shortest time of `repeats` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - start)
    return min(times), result


def describe_machine() -> str:
    processor = platform.processor() or platform.machine()
    if (listing := Path("/proc/cpuinfo")).exists():
        names = [line for line in listing.read_text().splitlines() if "model name" in line]
        processor = names[0].partition(": ")[2] if names else processor
    build = context().engine.describe()
    return (
        f"{processor}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"PETSc {build['petsc']} with {build['index_bits']}-bit indices; {build['mpi']}"
    )
