"""What can be read from a state: marginals, patterns, observables and correlations."""
