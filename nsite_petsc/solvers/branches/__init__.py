"""Whole branches, their special points, and the boundaries of the absorbing phase."""
