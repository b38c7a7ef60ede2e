import json
import os
from ctypes.util import find_library

import pytest
from harness import needs_mpi, on_ranks, output_of, python

from nsite_petsc.errors import InputError
from nsite_petsc.runtime.launch import (
    check_launcher,
    check_launcher_before_start,
    launched_rank,
    launched_ranks,
    no_fabric_if_alone,
)

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
BATCH_SCRIPT = {"SLURM_NTASKS": "32", "SLURM_PROCID": "0"}
SRUN = BATCH_SCRIPT | {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5"}
OPEN_MPI = {"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "2"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, (0, 1)),
        (BATCH_SCRIPT, (0, 1)),
        (SRUN, (5, 8)),
        (SRUN | {"PMIX_RANK": "5"}, (5, 8)),
        (SRUN | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "4000"}, (0, 1)),
        (SRUN | BATCH_SCRIPT | {"SLURM_GTIDS": "0", "SLURM_STEP_NUM_NODES": "1"}, (0, 1)),
        (SRUN | BATCH_SCRIPT | {"SLURM_GTIDS": "0", "SLURM_STEP_NUM_NODES": "8"}, (0, 8)),
        (SRUN | OPEN_MPI, (2, 4)),
        (SRUN | {"PMI_RANK": "1", "PMI_SIZE": "3"}, (1, 3)),
        ({"PMIX_RANK": "3"}, (3, 4)),
        ({"PMI_RANK": "0", "PMI_SIZE": "many"}, (0, 1)),
    ],
)
def test_the_launcher_is_read_from_the_environment(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert (launched_rank(), launched_ranks()) == expected


@pytest.mark.parametrize(
    ("variables", "layer"),
    [
        ({}, "ob1"),
        (BATCH_SCRIPT, "ob1"),
        (OPEN_MPI, None),
        (SRUN, None),
        ({"OMPI_MCA_pml": "ucx"}, "ucx"),
        ({"OMPI_MCA_btl": "self,ofi"}, None),
    ],
)
def test_only_a_lone_process_does_without_the_fabric(monkeypatch, variables, layer):
    monkeypatch.setattr(os, "environ", dict(variables))
    with no_fabric_if_alone():
        assert dict(os.environ).get("OMPI_MCA_pml") == layer
        assert variables.items() <= os.environ.items()
    assert os.environ == variables


def test_a_launcher_from_another_mpi_is_named(monkeypatch):
    monkeypatch.setattr(os, "environ", OPEN_MPI)
    check_launcher(4, "Open MPI v4.1.4")
    with pytest.raises(InputError, match=r"Open MPI's mpirun started 4 .* MPICH 5\.0\.2, sees 1"):
        check_launcher(1, "MPICH Version:\t5.0.2\nMPICH Release date: today\0")
    monkeypatch.setattr(os, "environ", SRUN)
    with pytest.raises(InputError, match="SLURM_MPI_TYPE=pmix"):
        check_launcher(1, "Open MPI v4.1.4, package: Debian")
    with pytest.raises(InputError, match="SLURM_MPI_TYPE=pmi2"):
        check_launcher(1, "MPICH Version: 5.0.2")


def test_the_systems_mpirun_is_refused_before_a_source_build_starts(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", OPEN_MPI)
    monkeypatch.setattr("sys.prefix", str(tmp_path))
    check_launcher_before_start()
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "mpiexec.hydra").touch()
    with pytest.raises(InputError, match="bin/mpiexec"):
        check_launcher_before_start()


@needs_mpi
@pytest.mark.slow
def test_a_real_launcher_agrees_with_mpi():
    code = """
        from nsite_petsc.runtime.launch import launched_rank, launched_ranks
        assert (launched_rank(), launched_ranks()) == (comm.rank, 2)
    """
    output_of(on_ranks(2, code))


@pytest.mark.skipif(os.cpu_count() == 1 or not find_library("gomp"), reason="needs OpenMP")
@pytest.mark.parametrize("chosen", ["", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"])
@pytest.mark.parametrize("first", ["pass", "load()"])
@pytest.mark.slow
def test_one_thread_unless_the_user_chose(chosen, first):
    code = f"""
        import ctypes, json, os, threadpoolctl
        for name in set({THREAD_VARIABLES}) - {{{chosen!r}}}:
            del os.environ[name]
        from nsite_petsc.runtime.launch import limit_threads
        def load():
            import numpy  # whose BLAS may have no threads, unlike OpenMP
            ctypes.CDLL({find_library("gomp")!r})
        {first}
        limit_threads()
        load()
        print(json.dumps(threadpoolctl.threadpool_info()))
    """
    pools = json.loads(output_of(python(code, **dict.fromkeys(THREAD_VARIABLES, 2))))
    assert pools
    for pool in pools:
        # An OpenMP build of OpenBLAS ignores its own variable.
        has_own = pool["internal_api"] == "openblas" and pool["threading_layer"] != "openmp"
        is_chosen = chosen == "OMP_NUM_THREADS" or (chosen and has_own)
        assert pool["num_threads"] == (2 if is_chosen else 1), pool


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
@pytest.mark.skipif(os.cpu_count() == 1 or not find_library("gomp"), reason="needs OpenMP")
@pytest.mark.parametrize(("threads", "is_pinned"), [("", False), ("1", False), ("2", True)])
@pytest.mark.slow
def test_openmp_does_not_pin_a_lone_thread(threads, is_pinned):
    code = f"""
        import ctypes, os
        from nsite_petsc.runtime.launch import limit_threads
        limit_threads()
        ctypes.CDLL({find_library("gomp")!r}).omp_get_num_procs()
        print(len(os.sched_getaffinity(0)))
    """
    done = python(code, OMP_PROC_BIND="true", OMP_PLACES="threads", OMP_NUM_THREADS=threads)
    assert int(output_of(done)) == (1 if is_pinned else len(os.sched_getaffinity(0)))


@pytest.mark.slow
def test_importing_loads_nothing_heavy():
    code = """
        import sys
        import nsite_petsc.storage
        from nsite_petsc.runtime import abort, doctor, launch, memory, stopping
        print(sorted({"mpi4py", "petsc4py", "numba", "scipy"} & set(sys.modules)))
    """
    assert output_of(python(code)) == "[]"
