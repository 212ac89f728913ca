"""The searches: over time for several changes, and over space for regions."""
