"""The engine on PETSc and SLEPc. Its modules start MPI; go through `open_engine`."""
