"""Where the field changed: connected regions, each with a date and a p-value. Start at `method`.

- `scoring` gives each cell a score at each date, and `tiles` and `cells` bring those together.
- `clusters` smooths maps of scores and weighs their clusters, by either engine.
- `resamples` weighs the heaviest cluster of maps that hold only noise.
- `search` makes regions of the clusters that are heavier, and `describe` measures them.
"""
