"""P-values from resamples of a noise model. Start at `method`."""
