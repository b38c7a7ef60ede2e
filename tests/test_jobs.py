"""The job scripts' bodies, with stand-ins for the scheduler's commands."""

import json
import shlex
import sys
from importlib.util import find_spec

import pytest
from harness import BIN, MPIEXEC, ROOT, environment, needs_petsc, output_of, run

OUT = "my results; $(touch oops)"  # must reach the program as it is
LAUNCH = f"{shlex.quote(MPIEXEC)} -n 2" if MPIEXEC and find_spec("petsc4py") else ""


@pytest.fixture
def submit(tmp_path):
    def submit(script, srun=f'exec {LAUNCH} "$@"', **variables):
        commands = {
            "srun": f"while [[ $1 == --* ]]; do shift; done\n{srun}",
            "scontrol": 'echo "$@" >scontrol-was-told',
        }
        for name, body in commands.items():
            (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
            (tmp_path / name).chmod(0o755)
        return run(
            ["bash", ROOT / "jobs" / script],
            tmp_path,
            PATH=f"{tmp_path}:{BIN}:{environment()['PATH']}",
            NSITE_PYTHON=sys.executable,
            NSITE_N=2,
            NSITE_OUT=OUT,
            SLURM_JOB_ID=4711,
            **variables,
        )

    return submit


@pytest.mark.parametrize("script", sorted(ROOT.glob("jobs/*.*")), ids=lambda path: path.name)
def test_directives_come_before_the_first_command(script):
    """Schedulers silently ignore those that come later."""
    lines = [line for line in script.read_text().splitlines() if line]
    first_command = next(i for i, line in enumerate(lines) if not line.startswith("#"))
    directives = [i for i, line in enumerate(lines) if line.startswith(("#SBATCH", "#PBS"))]
    assert max(directives) < first_command


def test_the_papers_run(submit, tmp_path):
    assert "0.75" in output_of(submit("paper.sbatch"))  # zeta_c of the pair approximation
    assert any((tmp_path / OUT).iterdir())


@needs_petsc
def test_the_papers_run_under_pbs(submit, tmp_path):
    folder = tmp_path / "submitted here"
    folder.mkdir()
    (tmp_path / "nodes").write_text("localhost\nlocalhost\n")
    done = submit("paper.pbs", PBS_O_WORKDIR=folder, PBS_NODEFILE=tmp_path / "nodes")
    assert "0.75" in output_of(done)
    assert any((folder / OUT).iterdir())


@needs_petsc
def test_the_papers_run_under_mpirun(submit):
    assert "0.75" in output_of(submit("paper-mpirun.sbatch", SLURM_NTASKS=2))


def test_a_large_run_requeues_itself_and_finishes(submit, tmp_path):
    told = tmp_path / "scontrol-was-told"
    stopped = submit("large.sbatch", srun=f'exec {LAUNCH} "$@" --max-time 0.001s')
    assert stopped.returncode == 75
    assert told.read_text() == "requeue 4711\n"

    told.unlink()
    resumed = submit("large.sbatch", srun='exec "$@" --no-figures', SLURM_RESTART_COUNT=1)
    assert "0.75" in output_of(resumed)
    assert not told.exists()


@pytest.mark.parametrize(("status", "restarts"), [(1, 0), (137, 0), (75, 20)])
def test_a_large_run_does_not_requeue_in_vain(submit, tmp_path, status, restarts):
    done = submit("large.sbatch", srun=f"exit {status}", SLURM_RESTART_COUNT=restarts)
    assert done.returncode == status
    assert not (tmp_path / "scontrol-was-told").exists()


def test_an_array_task_solves_its_zeta_once(submit, tmp_path):
    result = tmp_path / OUT / "n2-zeta1.1.json"
    assert submit("zeta-array.sbatch", srun="exit 1", SLURM_ARRAY_TASK_ID=3).returncode == 1
    assert not result.exists()

    output_of(submit("zeta-array.sbatch", SLURM_ARRAY_TASK_ID=3))
    solved = json.loads(result.read_text())
    assert (solved["n"], solved["zeta"], solved["phase"]) == (2, 1.1, "active")
    assert result.with_suffix(".state").exists()

    output_of(submit("zeta-array.sbatch", srun="exit 1", SLURM_ARRAY_TASK_ID=3))
