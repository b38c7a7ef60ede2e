"""The stand-in for machines without PETSc."""
