"""P-values, flags and locations: pure functions of a few sums."""
