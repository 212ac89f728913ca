"""False alarms, power, overlap and cost of `regions`, and the same fields given to TOAD.

python -m tests.studies.regions made real cost --data FOLDER
python -m tests.studies.regions toad --draws 15    # needs the package tipmip-toad
"""

import logging
import time
import warnings
from functools import partial

import dask
import numpy as np
import xarray as xr

import xdms
from xdms import datasets

from . import records
from .runner import arguments, percent, simulate

PATCH = {"y": slice(15, 25), "x": slice(15, 25)}
BESIDE = {"y": slice(15, 25), "x": slice(25, 35)}
APART = {"y": slice(2, 12), "x": slice(28, 38)}
SHIFTS = (0.45, 0.6, 1.5, 3.0)
#: A date this near to the true one, in steps, is right.
NEAR = 3


def noise(rng):
    return datasets.field(120, 40, 1, 0.3, rng=rng)


UNCHANGED = {
    "no change": noise,
    "no change, independent": lambda rng: datasets.field(60, 20, rng=rng),
    "no change, smooth and persistent": lambda rng: datasets.field(100, 20, 3, 0.7, rng=rng),
    "no change, a slow shared pattern": lambda rng: datasets.slow_mode_field(120, 20, rng=rng),
    "no change, rainfall": lambda rng: datasets.rainfall(100, 20, rng=rng),
    "no change, 20% gaps": lambda rng: datasets.add_gaps(
        datasets.field(100, 20, 1, 0.3, rng=rng), 0.2, run=4, rng=rng
    ),
}
#: Each patch's cells, date and shift. A date of None is a steady drift.
PLANTED = {f"one patch, {shift}": [(PATCH, 60, shift)] for shift in SHIFTS} | {
    "two touching, two dates, 1.0": [(PATCH, 40, 1.0), (BESIDE, 80, 1.0)],
    "two touching, two signs, 1.0": [(PATCH, 60, 1.0), (BESIDE, 60, -1.0)],
    "two apart, two dates, 1.0": [(PATCH, 40, 1.0), (APART, 80, -1.0)],
    "one patch, drifting by 1.5": [(PATCH, None, 1.5)],
}


COMPARED = ["no change", "one patch, 0.6", "one patch, 1.5", "one patch, 3.0"]


def plant(name, rng):
    """The field, and a mask for each patch."""
    if name in UNCHANGED:
        return UNCHANGED[name](rng), []
    data, masks = noise(rng), []
    for cells, date, shift in PLANTED[name]:
        mask = xr.zeros_like(data[0], bool).drop_vars("time")
        mask[cells] = True
        course = data.time / data.time[-1].item() if date is None else data.time >= date
        data = data + shift * course * mask
        masks.append(mask.values)
    return data, masks


def judge(name, masks, found, dates):
    """Any region, their number, patches found, their overlap, and those found at the right date."""
    overlaps, dated = [], []
    for mask, (_, date, _) in zip(masks, PLANTED.get(name, ()), strict=True):
        shares = [(own & mask).sum() / (own | mask).sum() for own in found]
        overlaps.append(max(shares, default=0))
        dated.append(overlaps[-1] > 0 and abs(dates[np.argmax(shares)] - (date or -99)) <= NEAR)
    if not masks:
        return [bool(found), len(found), np.nan, np.nan, np.nan]
    return [bool(found), len(found), min(overlaps) > 0, np.mean(overlaps), all(dated)]


def with_xdms(name, rng, resamples):
    data, masks = plant(name, rng)
    result = data.dms.regions(n_resamples=resamples, rng=rng)
    found = [result.region_id.values == number for number in result.region.values]
    stepped = bool(result.change_shape.isin([1, 3]).any())
    return [*judge(name, masks, found, result.change_index.values), stepped]


#: Its documentation offers an optimiser, and advises a lower threshold for subtle shifts.
TOAD_SETTINGS = {
    "TOAD, defaults": {},
    "TOAD, optimised": {
        "optimize": True,
        "optimize_params": {
            "min_cluster_size": (10, 25),
            "time_weight": (0.5, 1.5),
            "shift_threshold": (0.2, 0.5),
        },
    },
}


def with_toad(name, rng, settings):
    import toad  # no dependency of xdms

    logging.disable(logging.WARNING)
    data, masks = plant(name, rng)
    run = toad.TOAD(data.rename("value").to_dataset(), log_level="CRITICAL")
    run.compute_shifts("value", run_parallel=False, show_progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            run.compute_clusters("value", optimize_progress_bar=False, **settings)
        except ValueError as error:
            if "n_samples=1" not in str(error):  # a single shift is too few to cluster
                raise
            return [*judge(name, masks, [], []), np.nan]
    labels = run.get_clusters("value").transpose(*data.dims).values
    members = [labels == number for number in np.unique(labels[labels >= 0])]
    dates = [np.median(np.nonzero(own)[0]) for own in members]
    return [*judge(name, masks, [own.any(axis=0) for own in members], dates), np.nan]


def table(title, function, names, args):
    print(f"\n{title}, {args.draws} draws\n")
    print("| field | any region, % | regions | found, % | overlap | date right, % | a step, % |")
    print("| --- " * 7 + "|")
    for name in (name for name in names if args.only in name):
        some, number, found, overlap, dated, stepped = simulate(
            function, name, args.draws, args.seed
        ).T
        cells = [percent(some), f"{number.mean():.2f}", percent(found), f"{overlap.mean():.2f}"]
        cells += [percent(dated), percent(stepped)]
        print(f"| {name} | {' | '.join(cells)} |".replace("nan", ""), flush=True)


def real(args):
    """Only records with a map have regions."""
    print("\n| unforced record | windows | with a region | of those, with no caution on memory |")
    print("| --- " * 4 + "|")
    for name in (name for name in records.UNFORCED if args.only in name):
        if name.startswith(("global means", "tropical indices")):
            continue
        results = [
            case.data.dms.regions(n_resamples=args.resamples, rng=[args.seed, i], **case.options)
            for i, case in enumerate(records.unforced(args.data, name))
        ]
        found = [result for result in results if result.n_regions]
        sure = sum(not result.memory_sensitive.all() for result in found)
        print(f"| {name} | {len(results)} | {len(found)} | {sure} |", flush=True)


def cost(args):
    def seconds(method):
        start = time.process_time()
        method(calibration="auto", engine="numba", rng=args.seed)
        return time.process_time() - start

    print("\n| steps, cells | patch | test, CPU s | regions, CPU s | ratio |")
    print("| --- " * 5 + "|")
    warm = datasets.field(40, 8, rng=args.seed).dms
    seconds(warm.test), seconds(warm.regions)
    for n, side, shift in ((120, 40, 0), (120, 40, 1), (40, 60, 0), (600, 40, 1), (120, 100, 1)):
        data = datasets.field(n, side, 1, 0.3, rng=args.seed)
        data[n // 2 :, 15:25, 15:25] += shift
        test, regions = seconds(data.dms.test), seconds(data.dms.regions)
        print(f"| {n}, {side**2} | {shift} | {test:.2f} | {regions:.2f} | {regions / test:.1f} |")


def main():
    parser = arguments(__doc__, draws=80, parts=["made", "cost"])
    parser.add_argument("--data", help="the folder of real records, for the part 'real'")
    parser.add_argument("--resamples", type=int, default=99)
    args = parser.parse_args()
    warnings.simplefilter("ignore", xdms.AssumptionWarning)
    dask.config.set(scheduler="synchronous")
    if "made" in args.parts:
        table("xdms", partial(with_xdms, resamples=args.resamples), [*UNCHANGED, *PLANTED], args)
    if "toad" in args.parts:
        for title, settings in TOAD_SETTINGS.items():
            table(title, partial(with_toad, settings=settings), COMPARED, args)
    if "real" in args.parts:
        real(args)
    if "cost" in args.parts:
        cost(args)


if __name__ == "__main__":
    main()
