"""How often a step of `detectable_shift` is found, planted in the middle two fifths of a record.

python -m tests.studies.detectable --data FOLDER
"""

from functools import partial

import numpy as np
import xarray as xr

from tests.report import header, row
from tests.studies import records
from tests.studies.real import bootstrap, each, found
from tests.studies.runner import percent, run_on_records, simulate
from xdms.datasets import field, rainfall


def planted(data, rng, **options):
    result = bootstrap(data, rng, gaps="keep", **options)
    size, n = float(result.detectable_shift), data.sizes["time"]
    after = xr.DataArray(np.arange(n) >= rng.uniform(0.3, 0.7) * n, dims="time")
    stepped = data + rng.choice([-1, 1]) * size * result.cell_std.fillna(0) * after
    return size, np.isfinite(size) and found(bootstrap(stepped, rng, gaps="keep", **options))


def gappy(rng):
    data = field(120, 8, 1, 0.3, rng=rng)
    return data.where(rng.random(data.shape) > 0.4)


def staggered(rng):
    data = field(120, 8, 1, 0.3, rng=rng)
    return data.where(data.time >= data[0].copy(data=rng.uniform(0, 60, (8, 8))))


#: Each gives the data, and any options.
FIELDS = {
    "one series, φ = 0": lambda rng: (field(100, 1, 0, 0, rng=rng), {}),
    "one series, φ = 0.6": lambda rng: (field(100, 1, 0, 0.6, rng=rng), {}),
    "4 cells, 40 steps": lambda rng: (field(40, 2, 0.5, 0.3, rng=rng), {}),
    "144 independent cells": lambda rng: (field(120, 12, 0, 0, rng=rng), {}),
    "144 correlated cells, φ = 0.5": lambda rng: (field(120, 12, 2, 0.5, rng=rng), {}),
    "144 cells, all alike, φ = 0.8": lambda rng: (field(120, 12, 6, 0.8, rng=rng), {}),
    "1,000 steps": lambda rng: (field(1000, 6, 1, 0.5, rng=rng), {}),
    "rainfall": lambda rng: (rainfall(120, 8, rng=rng), {}),
    "40% missing": lambda rng: (gappy(rng), {}),
    "staggered starts, so 25% missing": lambda rng: (staggered(rng), {}),
    "`trend=True`": lambda rng: (field(120, 8, 1, 0.3, rng=rng), {"trend": True}),
    "4 members": lambda rng: (
        xr.concat([field(80, 6, 1, 0.5, rng=rng) for _ in range(4)], "member"),
        {"member_dim": "member"},
    ),
}


def _made_up(name, rng):
    data, options = FIELDS[name](rng)
    return planted(data, rng, **options)


def _real(case, rng):
    return planted(case.data, rng, **case.options)


def _row(name, draws):
    row(name, len(draws), f"{np.nanmedian(draws[:, 0]):.2f}", percent(draws[:, 1]))


def made_up(args):
    header("field", "draws", "median `detectable_shift`", "found")
    for name in (name for name in FIELDS if args.only in name):
        _row(name, simulate(_made_up, name, args.draws, args.seed))


def real(args):
    header("no forced change", "windows", "median `detectable_shift`", "found")
    for name in (name for name in records.UNFORCED if args.only in name):
        _row(name, each(_real, partial(records.unforced, args.data, name), name, args.seed))


if __name__ == "__main__":
    run_on_records(__doc__, 100, made_up, real)
