"""Where the field changed: connected regions, each with its own date and p-value."""
