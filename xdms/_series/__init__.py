"""Whole series made ready to be tested: seasons, trends, gaps, bins and the kinds of change."""
