"""Ensembles with `member_dim=`, at the 5% level.

python -m tests.studies.ensembles --data FOLDER
"""

from functools import cache, partial

import numpy as np
import xarray as xr

from tests.report import header, row
from tests.studies import records
from tests.studies.real import bootstrap, each, found
from tests.studies.runner import percent, run_on_records, simulate
from xdms.datasets import field


def as_members(runs):
    return xr.concat(
        [run.drop_vars("time") for run in runs], "member", coords="minimal", compat="override"
    )


@cache
def stretches(folder, name, members):
    """Ensembles of consecutive 80-year stretches of one control run."""
    if name == "gyre":
        runs = [records.gyre(folder)[start:, ::3] for start in range(0, 101, 10)]
    else:
        runs = records.global_means(folder, name)
    parts = [part for run in runs for part in records.windows(run, 80 * members)]
    return [as_members(records.windows(part, 80)) for part in parts]


def rates(data, rng):
    spread, time = data.std(["member", "time"]), xr.DataArray(np.arange(80), dims="time")
    step = spread * (time >= rng.integers(24, 56))
    first = xr.DataArray(np.arange(data.sizes["member"]) == 0, dims="member")
    ends = xr.DataArray(np.linspace(45, 80, first.size), dims="member")
    fields = [data, data.where(time < ends), data + step, data + 1.5 * step * first]
    fields.append(data + 10 * step * first)
    hits = [found(bootstrap(own, rng, member_dim="member")) for own in fields]
    return [*hits, found(bootstrap((data + step).mean("member"), rng))]


def made_up_draw(members, _name, rng):
    return rates(as_members([field(80, 8, 1, 0.5, rng=rng) for _ in range(members)]), rng)


COLUMNS = ("false alarms", "with unequal lengths", "1σ in all", "1.5σ in one", "10σ in one")


def real(args):
    header("members of 80 years", "ensembles", *COLUMNS, "1σ, testing their mean")
    for name, members in (("cmip5", 5), ("longrunmip", 5), ("cmip5", 2), ("gyre", 5)):
        if args.only in (title := f"{name}, {members}"):
            hits = each(rates, partial(stretches, args.data, name, members), title, args.seed)
            row(title, len(hits), *map(percent, hits.T))


def made_up(args):
    header("members of 80 years", "ensembles", *COLUMNS, "1σ, testing their mean")
    for members in (2, 5):
        name = f"`field(80, 8, 1, 0.5)`, {members}"
        hits = simulate(partial(made_up_draw, members), name, args.draws, args.seed)
        row(name, len(hits), *map(percent, hits.T))


def pcm(args):
    for name in ("natural", "all_forcings"):
        data = records.load(args.data, f"ensemble_pcm_{name}")
        options = {"weights": records.area(data), "calibration": "auto", "rng": args.seed}
        print(name, data.dms.test(member_dim="member", **options).dms.summary(), sep="\n")


if __name__ == "__main__":
    run_on_records(__doc__, 40, real, made_up, pcm)
