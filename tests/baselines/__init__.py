"""Tests of xdms/_baselines."""
