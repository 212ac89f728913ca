"""Speed and memory. Run one as `python -m tests.benchmarks.NAME`."""
