"""The stationary states at one control: from nothing, or from a smaller level."""
