"""Checked requests in, result objects out."""
