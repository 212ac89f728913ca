"""The paper's test. Start at `method`."""
