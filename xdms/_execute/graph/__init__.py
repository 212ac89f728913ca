"""Collect tasks in a graph, run it, and bring its results, progress and warnings to the caller."""
