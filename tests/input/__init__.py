"""Tests of xdms/_input."""
