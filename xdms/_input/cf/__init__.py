"""What the CF conventions, and the models that bend them, say about a file's variables.

which values are data  packing, validity, nodata, absent, numbers
time                   clocks, dates, texts, calendar, ages
what a variable is     roles, links, places, units
"""
