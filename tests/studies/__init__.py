"""Simulation studies. Run one as `python -m tests.studies.NAME`."""
