"""Pseudo-arclength continuation: the one way in which a path of states is followed."""
