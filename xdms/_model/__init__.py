"""The model: cell = design + size × shape + noise. docs/model.md has its equations, in this order.

shapes, noise, window, curve   what may have changed, in which noise, and in which bins
whitening, tables,             one series' likelihood with each shape of change
likelihood, fitter
patterns, survey               the field's views
examiner, evidence             the field's evidence
totals, resampling, ranking,   the p-values
judging
several, witnesses             several steps, judged together
projection, dating             when, and in what shape
sizes, groups, trends,         how much, with intervals
intervals
power                          the step that the record could show
method, outcome                the test from top to bottom, and its result

The series themselves are made in `_series`. The two engines hold the inner loops.

A constant whose comment names no source is a judgement, made on the records of `tests/studies`.
`tests/studies/mechanisms.py` measures what gets worse without each part of the model.
"""
