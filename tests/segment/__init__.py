"""Tests of xdms/_segment."""
