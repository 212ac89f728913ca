"""Several changes, and an interval for each date."""
