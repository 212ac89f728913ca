"""The paper's comparison tests. Start at `method`."""
