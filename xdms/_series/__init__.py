"""From raw values to the series that a resampled test looks at.

A *block* holds the whole series of some cells, and a *tile* is a few of those cells. Each file
imports only from those that are listed before it.

regression             least squares for each cell, on series with gaps
bins, record           the time steps that are used, how they are averaged, and their design
bad_values, residue,   values that are no data
missing_codes
coverage,              signs that a record was joined or interpolated
interpolation
anomalies              the values less their design, at an even spread
members                an ensemble's mean, and each member's departure from it
robust                 binned series without lone values, and how far each can be trusted
kinds                  for each kind of change, the series that is tested and the change's size
cells                  prepares one tile by the steps above
blocks                 goes over a block tile by tile, and keeps the series for later passes
covariance_patterns    the passes that kind="covariance" needs before any cell is prepared
first_pass             finds the record of a field. Every resampled test starts here
screening, sum_noise,  what the result says about the record itself
diagnostics

A constant whose comment names no source is a judgement, made on the records of `tests/studies`.
"""
