"""The options, flags and plain values that every layer shares."""
