"""Tests of xdms/_regions."""
