"""The figures of a result. `plots.Plots` is the way in, and lays out the whole figure.

What a figure says:
    headlines     the verdict, dates and sizes in words
    timelines     the panels of data over time, with the lines and bands of `fits`
    evidence      the panel of the evidence at each date
    shifts        the maps of trends, changes and dates
    region_plots  the figure of a result of `regions`

How it is drawn:
    panels        titles, letters, legends, colour bars and the layout
    time_axis     any time label as a place on an axis
    maps          one value for each cell, with `cell_axes`, `page`, `sphere`, `coasts`,
                  `station_names` and `longitude_ticks`
"""
