"""The model: cell = design + size × shape + noise. docs/model.md has its equations, in this order.

design, bad_values, cells, bins   the series that are tested
shapes, noise, likelihood         one series' likelihood with each shape of change
patterns, evidence                the field's evidence
resampling                        the p-value
dating, sizes                     when, what shape, and how much
"""
