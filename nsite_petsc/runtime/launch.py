"""How this process was started, and what has to be settled before NumPy and MPI are loaded."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..errors import InputError

# Launcher, and its variables for the rank and the number of ranks. An mpirun inside an
# allocation also hands down Slurm's variables, so the innermost launchers come first.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_RANK", "PMI_SIZE"),
    # Not SLURM_NTASKS, which the batch script itself has too.
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("a PMIx launcher", "PMIX_RANK", None),
    ("Cray's mpiexec", "PALS_RANKID", None),
)

_NO_LAUNCHER = "no launcher"
_STEP_VARIABLES = ("PMI_", "PMIX_", "SLURM_STEP", "SLURM_PROCID")
_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")

# All of these libraries fall back on OMP_NUM_THREADS.
_THREAD_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
}
_NO_FABRIC = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "^ofi,openib,uct,usnic"}
_BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


@dataclass(frozen=True)
class _Launch:
    launcher: str
    rank: int
    ranks: int


def require_unix() -> None:
    """Raise InputError on Windows."""
    if sys.platform == "win32":
        raise InputError("this program needs Linux or macOS", "on Windows, use WSL")


def launched_ranks() -> int:
    """How many processes the launcher started; a lower bound under bare PMIx, which hides it."""
    return _launch().ranks


def launched_rank() -> int:
    """This process's rank according to the launcher, which is known before MPI starts."""
    return _launch().rank


def first_on_node() -> bool:
    """False if the launcher says that a lower rank shares this node."""
    return not next((n for name in _LOCAL_RANKS if (n := number_in(name)) is not None), 0)


def uses_petsc(engine: str) -> bool:
    """Whether the engine of that name is PETSc, as "auto" is wherever PETSc is installed."""
    return engine == "petsc" or (engine == "auto" and find_spec("petsc4py") is not None)


def start_mpi() -> Any:
    """Start MPI unless it is running, and return mpi4py's module `MPI`.

    Raises:
        InputError: If it cannot be loaded, or the launcher belongs to another MPI.
    """
    _leave_slurm_shell()
    check_launcher_before_start()
    with loading_petsc():
        from mpi4py import MPI
    check_launcher(MPI.COMM_WORLD.size, MPI.Get_library_version())
    return MPI


@contextmanager
def no_fabric_if_alone() -> Iterator[None]:
    """Spare a lone process the second in which Open MPI, as it starts, looks for fast networks.

    It is for commands only, since a program that uses the library may spawn processes later.
    """
    is_free = _launch().launcher == _NO_LAUNCHER and not _NO_FABRIC.keys() & os.environ.keys()
    settings = _NO_FABRIC if is_free else {}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]


@contextmanager
def loading_petsc() -> Iterator[None]:
    """Turn a failure to import PETSc or its MPI into an InputError with the likely cure."""
    try:
        yield
    except (ImportError, OSError, RuntimeError, ValueError, AttributeError) as error:
        from .doctor import petsc_error

        raise petsc_error(error) from None


def check_launcher_before_start() -> None:
    """Refuse the one mismatch that MPI_Init does not survive: PyPI's MPICH under Open MPI."""
    own = Path(sys.prefix, "bin")
    in_venv = sys.prefix != sys.base_prefix  # /usr/bin may hold the launchers of several MPIs
    if "OMPI_COMM_WORLD_SIZE" in os.environ and in_venv and (own / "mpiexec.hydra").exists():
        raise InputError(
            "Open MPI's mpirun started this job, but the environment has its own MPICH",
            f"start the job with {own / 'mpiexec'}",
        )


def check_launcher(comm_world_size: int, mpi_library: str) -> None:
    """Refuse to go on as one of many copies that each take themselves for the whole job."""
    launch = _launch()
    if comm_world_size >= launch.ranks:
        return
    cure = "start the job with the mpiexec that belongs to that library"
    if "srun" in launch.launcher:
        protocol = "pmix" if "Open MPI" in mpi_library else "pmi2"
        cure = f"export SLURM_MPI_TYPE={protocol} (see `srun --mpi=list`), or {cure}"
    raise InputError(
        f"{launch.launcher} started {launch.ranks} processes, but the MPI library in use, "
        f"{library_name(mpi_library)}, sees {comm_world_size}",
        cure,
    )


def library_name(version_text: str) -> str:
    """Name and version, out of the many lines of MPI_Get_library_version."""
    first_line = version_text.replace("\0", "").strip().partition("\n")[0]
    return " ".join(first_line.partition(",")[0].replace("Version:", "").split())


def limit_threads() -> None:
    """Use one BLAS and OpenMP thread, unless the user asked for more: the ranks fill the cores."""
    chosen = os.environ.get("OMP_NUM_THREADS")
    if chosen in (None, "", "1") and "numpy" not in sys.modules:
        # With these, OpenMP would pin the only thread of every unbound rank to the same core.
        for name in _BINDING_VARIABLES:
            os.environ.pop(name, None)
    if chosen:
        return
    os.environ["OMP_NUM_THREADS"] = "1"
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    if "numpy" in sys.modules:  # its BLAS has read the environment already
        from threadpoolctl import ThreadpoolController

        for pool in ThreadpoolController().lib_controllers:
            if not os.environ.get(_THREAD_VARIABLES.get(pool.internal_api, "")):
                pool.set_num_threads(1)


def _leave_slurm_shell() -> None:
    """Before MPI starts: without this it would wait for the other tasks of the shell's step."""
    if _launch().launcher == _NO_LAUNCHER and _in_slurm_shell() and "mpi4py.MPI" not in sys.modules:
        for name in [name for name in os.environ if name.startswith(_STEP_VARIABLES)]:
            del os.environ[name]


def _launch() -> _Launch:
    for launcher, rank_variable, size_variable in _LAUNCHERS:
        if "srun" in launcher and _in_slurm_shell() and not _under_hydra():
            break
        rank = number_in(rank_variable)
        if rank is not None and (ranks := number_in(size_variable) if size_variable else rank + 1):
            return _Launch(launcher, rank, ranks)
    return _Launch(_NO_LAUNCHER, 0, 1)


def _in_slurm_shell() -> bool:
    """Whether this is a lone shell that merely carries the variables of a step of many tasks."""
    interactive = "SLURM_PTY_PORT" in os.environ and number_in("SLURM_PROCID") == 0
    # A batch script inherits them from a step that submitted it, but lists only its own task.
    only_task = number_in("SLURM_GTIDS") == 0 and number_in("SLURM_STEP_NUM_NODES") == 1
    return (interactive and not _started_by_slurm()) or only_task


def _started_by_slurm() -> bool:
    with suppress(OSError):
        return Path(f"/proc/{os.getppid()}/comm").read_text().startswith("slurmstepd")
    return False


def _under_hydra() -> bool:
    """MPICH's and Intel's mpiexec set the same PMI variables as srun, and this one too."""
    return "MPI_LOCALRANKID" in os.environ


def number_in(variable: str) -> int | None:
    """The whole number in an environment variable, if it holds one."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None
