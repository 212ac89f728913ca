"""Tests of xdms/_cli."""
