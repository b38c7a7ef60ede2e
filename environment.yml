# The stack from conda-forge. `make setup` uses this file where it finds micromamba, mamba or conda.
name: nsite-petsc
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - petsc * real*
  - slepc * real*
  - petsc4py
  - slepc4py
  - mpi4py
  - openmpi # or mpich
  - numpy
  - scipy
  - numba
  - matplotlib-base
  - jinja2
  - psutil
  - threadpoolctl
  - tqdm
  - pip
