"""Passes along time, a few chunks at a time, as the paper's test takes them.

`fold` makes two passes over all steps, and `revisit` later reads some of the steps again.
"""
