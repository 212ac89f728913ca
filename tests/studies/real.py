"""The bootstrap on real model runs and observations, and on warming, at the 5% level.

python -m tests.studies.real --data FOLDER
"""

from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

from tests.helpers import flags, sample_file
from tests.report import header, row
from tests.studies import records
from tests.studies.runner import one_draw, percent, run_on_records, simulate
from xdms.datasets import add_step, field

RESAMPLES = 99
SHAPES = ("none", "step", "gradual", "both", "undecided")
#: These describe a finding. They do not warn that it may be false.
DESCRIPTIVE = {"trend", "several_changes", "date_at_edge", "features_dropped"}


def bootstrap(data, rng, method="test", **options):
    options = {"calibration": "bootstrap", "n_resamples": RESAMPLES, "engine": "numba"} | options
    return getattr(data.dms, method)("time", rng=rng, **options)


def found(result):
    return bool(result.n_changes if "n_changes" in result else result.pvalue <= 0.05)


def verdict(result):
    """Whether something was found, and found with no flag that casts doubt on it."""
    return [found(result), found(result) and not flags(result) - DESCRIPTIVE]


def each(function, cases, name, seed):
    """`function(case, rng)` for each of `cases()`."""
    return simulate(partial(_one_case, function, cases), name, len(cases()), seed, numbered=True)


def _one_case(function, cases, number, rng):
    return function(cases()[number], rng)


def driver(n, rng, ar=0.5):
    return field(n, 1, 0, ar, rng=rng).squeeze(drop=True)


def unforced_case(case, rng):
    data, options = case
    link = {"kind": "coefficient", "covariates": driver(len(data), rng).drop_vars("time")}
    others = [{"trend": "smooth"}, {"kind": "variance"}, {"kind": "slope"}, link]
    others.insert(0, {"method": "segment"})
    rest = [found(bootstrap(data, rng, **options, **more)) for more in others]
    for kind, possible in (("covariance", data.ndim > 1), ("season", "season" in options)):
        rest.append(found(bootstrap(data, rng, kind=kind, **options)) if possible else np.nan)
    result = bootstrap(data, rng, **options)
    middle = result.pvalue_short_memory <= 0.05 < result.pvalue
    return [*verdict(result), bool(middle), *rest]


def unforced(args):
    others = (
        "`segment`",
        '`trend="smooth"`',
        "variance",
        "slope",
        "coefficient",
        "covariance",
        "season",
    )
    header("no forced change", "windows", "`test`", "with no flag", "middle verdict", *others)
    for name in (name for name in records.UNFORCED if args.only in name):
        hits = each(unforced_case, partial(records.unforced, args.data, name), name, args.seed)
        row(name, len(hits), *map(percent, hits.T))


def curves(n):
    time = xr.DataArray(np.linspace(0, 1, n), dims="time")
    return {"curved": time**3, "kinked": (time - 0.7).clip(min=0) / 0.3}


WARMING = [(curve, size) for curve in ("curved", "kinked") for size in (2, 4, 8, 32)]


def warming_draw(curve, size, _name, rng):
    forcing = curves(150)[curve]
    data = field(150, 12, 2, 0.3, rng=rng)
    data = data + size * forcing * (1 + 0.3 * np.cos(data.y))
    stepped = add_step(data, 2, at=int(rng.integers(45, 105)))
    result, line = bootstrap(data, rng), bootstrap(data, rng, trend=True)
    rates = [found(result), SHAPES[int(result.change_shape)] == "gradual"]
    for options in ({"trend": "smooth"}, {"covariates": forcing}):
        rates += [found(bootstrap(own, rng, **options)) for own in (data, stepped)]
    changes = bootstrap(data, rng, "segment")
    silent = found(changes) and "trend" not in flags(changes) and changes.change_shape == 1
    return [*rates, "curved_trend" in flags(line), silent]


def warming(args):
    header(
        "warming",
        "found",
        "called gradual",
        '`"smooth"`: false step',
        "2σ step found",
        "`covariates`: false step",
        "2σ step found",
        "`trend=True` flagged",
        "`segment`: silent steps",
    )
    for curve, size in WARMING:
        if args.only in (name := f"{curve}, {size}σ"):
            hits = simulate(partial(warming_draw, curve, size), name, args.draws, args.seed)
            row(name, *map(percent, hits.T))


@cache
def with_control(folder):
    """Centuries of global means, each with the 400 years beside it as its control."""
    cases = []
    for run in records.global_means(folder, "cmip5") + records.global_means(folder, "longrunmip"):
        for part in records.windows(run, 500):
            cases += [(part[:100], part[100:], float(run.std()), "global means")]
            cases += [(part[400:], part[:400], float(run.std()), "global means")]
    gyre = records.gyre(folder)
    for start in range(0, 401, 20):
        rest = gyre.drop_isel(time=range(start, start + 100)).drop_vars("time")
        cases += [(gyre[start : start + 100], rest, gyre.std("time"), "gyre")]
    return cases


def control_case(case, rng):
    data, control, spread, _ = case
    stepped = data + 2 * spread * (data.time >= data.time[len(data) // 2])
    results = [
        bootstrap(own, rng, control=run) for run in (control, None) for own in (data, stepped)
    ]
    return list(map(found, results))


def control(args):
    cases = partial(with_control, args.data)
    hits, names = each(control_case, cases, "control", args.seed), [case[-1] for case in cases()]
    header("100 years", "windows", "false alarms", "2σ step found", "without control", "2σ step")
    for name in dict.fromkeys(names):
        own = hits[np.array(names) == name]
        row(name, len(own), *map(percent, own.T))


PLANTED = {
    "gyre, 50 and 100 years": (0.7, 1.5, 3),
    "member differences, 55 and 110 years": (0.35, 0.7, 1.5),
    "global means, CMIP5, 100 years": (2, 4),
    "tropical indices together, 100 years of months": (0.7, 1.5),
}


def planted_case(size, case, rng):
    """A step of `size` standard deviations in every cell."""
    data, options = case
    at = int(rng.integers(0.3 * len(data), 0.7 * len(data)))
    stepped = data + size * data.std("time") * (data.time >= data.time[at])
    result = bootstrap(stepped, rng, "segment", **options)
    if not found(result):
        return [0, 0, 0]
    nearest = result.isel(change=int(np.abs(result.change_index - at).argmin("change")))
    lower, upper = np.searchsorted(
        data.time, [nearest.change_time_lower, nearest.change_time_upper]
    )
    return [1, lower <= at <= upper, upper - lower + 1]


def dates(args):
    header("noise", "step (σ)", "dated", "interval holds the date", "median width (steps)")
    for name, sizes in PLANTED.items():
        for size in sizes if args.only in name else ():
            cases = partial(records.unforced, args.data, name)
            hits = each(partial(planted_case, size), cases, f"{name} {size}", args.seed)
            dated = hits[hits[:, 0] > 0]
            cover = (
                (percent(dated[:, 1]), f"{np.median(dated[:, 2]):.0f}") if dated.size else ("", "")
            )
            row(name, size, f"{len(dated)} of {len(hits)}", *cover)


def _observed(folder):
    with xr.open_dataset(sample_file("A1B_north_america.nc")) as dataset:
        a1b = dataset.air_temperature.load()
    yield "A1B, 1860–2099", a1b, {}
    yield "A1B, 1950–2024", a1b.sel(time=slice("1950", "2024")), {}
    yield "A1B, 1950–2099", a1b.sel(time=slice("1950", None)), {}
    yield "A1B", a1b, {"trend": "smooth"}
    yield "A1B, 1 K added from 1980", a1b + (a1b.time.dt.year >= 1980), {"trend": "smooth"}
    for name in sorted(path.stem for path in Path(folder).glob("*.nc")):
        if name.startswith(("observed", "forced")):
            data, title = records.load(folder, name), name.partition("_")[2].replace("_", " ")
            options = {"weights": records.area(data)} if "lat" in data.dims else {}
            yield title, data, options
            yield title, data, options | {"trend": "smooth"}
            if name == "forced_noresm2_gyre":
                yield title, data, {"control": records.load(folder, "control_noresm2_gyre")}


def _describe(folder, _name, rng):
    def date(label):
        return str(label.values)[:7].rstrip("-")

    ends = ("", "_lower", "_upper")
    for name, data, options in _observed(folder):
        options = options | {"calibration": "auto", "n_resamples": 499}
        result, changes = (
            bootstrap(data, rng, method, **options) for method in ("test", "segment")
        )
        shape = SHAPES[int(result.change_shape)]
        when = f", {date(result.change_time)}" * (shape not in ("none", "gradual"))
        spans = [
            "{} ({} to {})".format(*(date(own[f"change_time{end}"]) for end in ends))
            for own in (changes.isel(change=i) for i in range(int(changes.n_changes)))
        ]
        asked = ", ".join(name for name in ("trend", "control") if name in options)
        doubts = ", ".join(sorted(flags(result) - {"trend"}))
        row(
            name,
            asked.replace("trend", "smooth"),
            f"{float(result.pvalue):.3f}",
            shape + when,
            doubts,
            "; ".join(spans),
        )


def observed(args):
    header("record", "option", "p", "shape and date", "flags", "`segment`")
    one_draw(partial(_describe, args.data), "observed", args.seed, 0)


if __name__ == "__main__":
    run_on_records(__doc__, 50, unforced, warming, control, dates, observed)
