"""Turn labelled input into plain arrays. Start at `field.read_field`, which calls most of the rest.

the values    field, variables, dimensions, new_year, members
time          time, seasons, stacked
the cells     geography, neighbours (with touching), weights, areas, labels
other inputs  covariates (with steps and matching), control (with grids)
metadata      cf/
"""
