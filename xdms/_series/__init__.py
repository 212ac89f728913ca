"""From raw values to the series that a resampled test looks at.

record, bins              the time steps that are used, their design, and their averaging
bad_values, residue,      values that are no data, and become gaps
missing_codes
anomalies, members, kinds what is tested: less seasons and trends, or a series derived from that
cells                     all of the above, for a tile of cells at a time
robust                    binned series without lone values, and how far each can be trusted
diagnostics, screening,   what the result says about the record itself
coverage, interpolation
regression                the least squares that all of these use
"""
