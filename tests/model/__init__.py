"""Tests of xdms/_null."""
