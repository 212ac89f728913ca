"""Say what a result found. `summary.summarise` and `table.to_dataframe` are the ways in.

What a result says, which the figures and the methods paragraph use too:
    verdict         which of the three verdicts holds, and which cells show the change
    finding         the change's shape, subject and dates
    periods         the period of the record, and that of a gradual change
    estimates       the trend and the change of the field's mean, with their intervals
    cell_groups     medians over the cells that rose, and over those that fell

The sentences of a summary, in the order in which they are printed:
    summary         the verdict of `test` or `segment`, and the order of all lines
    region_summary  the same for `regions`
    mean_sizes      how much the field's mean changed, if the result has that
    cell_sizes      how much the cells changed, if it does not
    marked          how many cells show the change
    detectable      how large a step a record without a finding could have shown
    small_print     what was tested, what was left out, and the cautions

A *change*, as an argument, is a result of `test`, or one of `segment` selected at one change.
An *entry* is a result selected at one position of its batch.
The *middle verdict* is that short-lived noise cannot explain a change, but slow swings could.
"""
