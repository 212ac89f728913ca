"""From labelled input to plain arrays: variables, time, weights."""
