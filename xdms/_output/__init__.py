"""Labelled results, and the summaries and figures that read them."""
