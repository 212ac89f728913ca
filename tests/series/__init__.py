"""Tests of xdms/_series."""
