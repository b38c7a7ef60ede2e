"""What people write in a model: numbers, rates, patterns and names, read into data."""
