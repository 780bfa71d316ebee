"""Which outliers a person is told of."""
