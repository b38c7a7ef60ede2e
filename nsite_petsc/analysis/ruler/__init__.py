"""Finite-size scaling with each level's own correlation length for its size."""
