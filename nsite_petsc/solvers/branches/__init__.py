"""Stationary states, the branches that they lie on, and where those end."""
