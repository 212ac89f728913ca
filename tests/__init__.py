"""Tests, and the scripts that measure speed (benchmarks) and error rates (studies)."""
