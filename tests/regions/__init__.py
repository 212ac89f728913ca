"""Tests of `regions`."""
