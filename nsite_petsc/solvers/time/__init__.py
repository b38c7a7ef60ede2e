"""Motion in time: the decay to an absorbing state, and the paper's integration."""
