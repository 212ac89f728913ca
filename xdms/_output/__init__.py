"""Everything that a user gets back: the result, and the words and figures that describe it.

    results   builds the labelled Dataset, and reads one that is fresh or was saved
    words     says what a result found, as a summary or a table
    figures   draws a result
    methods   writes the paragraph for a paper's methods section
    text.py   writes numbers, lists and names for all four

Each folder imports only from those above it in this list.
"""
