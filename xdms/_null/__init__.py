"""The resampled tests: models of the noise, resamples from them, and ranks."""
