"""Where the field changed: connected regions, each with a date and a p-value. Start at `method`."""
