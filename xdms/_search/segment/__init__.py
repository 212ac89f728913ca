"""Several changes, and an interval for each date. Start at `method`.

There are two searches, and each returns a `segmentation.Segmentation`.

- `bootstrap` searches by the model. It uses `whole_record`, `proposals`, `confirming` and `beside`.
- `paper` searches by the paper's statistics. It uses the files whose names begin with `paper_`.
"""
