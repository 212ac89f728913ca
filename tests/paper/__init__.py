"""Tests of xdms/_paper."""
