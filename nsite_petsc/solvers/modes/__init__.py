"""Eigenvalues of the linearised equations, and stability."""
