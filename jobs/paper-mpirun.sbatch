#!/bin/bash
# The paper's run under Slurm, for an MPI that srun cannot start:  sbatch jobs/paper-mpirun.sbatch
# To save and stop by hand:  scancel --batch --signal=USR1 JOBID
#SBATCH --job-name=nsite-paper
#SBATCH --account=CHANGE_ME
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
# Without B: the warning goes only to the steps of srun, and mpirun's ranks never get it.
#SBATCH --signal=B:USR1@120

# module load CHANGE_ME  # the modules that were loaded for `make setup`

set -euo pipefail
python=${NSITE_PYTHON:-.venv/bin/python}
n=${NSITE_N:-11}
out=${NSITE_OUT:-nsite-results}
PATH=$(dirname "$python"):$PATH  # the environment's own mpiexec is there, if it has one

# With exec, mpiexec takes the place of this script: it gets the signal, and passes it on.
exec mpiexec -n "$SLURM_NTASKS" "$python" -m nsite_petsc --n "$n" --out "$out"
