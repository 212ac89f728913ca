"""Passes along time, a few chunks at a time, as the paper's test takes them."""
