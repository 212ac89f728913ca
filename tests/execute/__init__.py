"""Tests of xdms/_execute."""
