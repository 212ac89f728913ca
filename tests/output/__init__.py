"""Tests of xdms/_output."""
