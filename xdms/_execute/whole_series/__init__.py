"""Passes over blocks of whole series, which resampling needs. Start at `bands`."""
