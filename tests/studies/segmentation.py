"""How well `segment` finds and dates changes, beside ruptures and skchange (extra `compare`)."""

import time
from functools import partial

import numpy as np

from tests.report import header, row
from tests.studies.runner import arguments, percent, simulate
from xdms.datasets import add_step, field, scenario, slow_mode_field

RESAMPLES = 99
TOLERANCE = 3
DATES = np.array([60, 120, 180])


def three_changes(rng, scale=1.0):
    """Dense (0.8 in all 256 cells), sparse (3 in 4 cells), and between (-1.5 in 32 cells)."""
    data = field(240, 16, 1, 0.3, rng=rng)
    for at, shift, count in zip(DATES, (0.8, 3, -1.5), (256, 4, 32), strict=True):
        data = add_step(data, scale * shift, at=at, cells=rng.choice(256, count, replace=False))
    return data


def reverting(rng):
    return add_step(add_step(field(240, 16, 1, 0.3, rng=rng), 1, at=100), -1, at=140)


FIELDS = {
    "no change": (partial(field, 240, 16, 1, 0.3), []),
    "three changes": (three_changes, DATES),
    "three changes, half the size": (partial(three_changes, scale=0.5), DATES),
    "a shift of 1 that reverts": (reverting, [100, 140]),
    "no change, slow mode": (partial(slow_mode_field, 240, 16), []),
    "no change, Scenario I": (partial(scenario, "I"), []),
    "no change, Scenario II": (partial(scenario, "II"), []),
}


def with_xdms(calibration, data, rng):
    options = {"calibration": calibration, "n_resamples": RESAMPLES, "engine": "numba"}
    result = data.dms.segment(rng=rng, **options)
    bounds = result.change_time_lower.values, result.change_time_upper.values
    return result.change_index.values, bounds


def _scaled(data):
    """Scaled by the difference-based standard deviation, since both tools expect unit variance."""
    values = data.values.reshape(len(data), -1)
    return values / np.sqrt(np.mean(np.diff(values, axis=0) ** 2, axis=0) / 2)


def with_ruptures(inflation, data, rng):
    """PELT with the squared-error cost and the BIC penalty."""
    import ruptures

    values = _scaled(data) / np.sqrt(inflation)
    penalty = (values.shape[1] + 1) * np.log(len(values))
    found = ruptures.KernelCPD("linear", min_size=5).fit(values).predict(pen=penalty)
    return np.array(found[:-1]), None


def with_skchange(inflation, data, rng):
    """Seeded binary segmentation with the sparsity-adaptive ESAC score and its default penalty."""
    from skchange.detectors import SeededBinarySegmentation
    from skchange.interval_scorers import ESACScore

    values = _scaled(data) / np.sqrt(inflation)
    return np.asarray(SeededBinarySegmentation(ESACScore()).fit(values).predict(values)), None


#: The long-run variance of an AR(1) with φ = 0.3, over its difference-based variance.
_TRUE_INFLATION = 1.3 / 0.7**2
METHODS = {
    "xdms, bootstrap": partial(with_xdms, "bootstrap"),
    "ruptures": partial(with_ruptures, 1),
    "skchange": partial(with_skchange, 1),
    "skchange, told φ": partial(with_skchange, _TRUE_INFLATION),
    "xdms, permutation": partial(with_xdms, "permutation"),
    "xdms, asymptotic": partial(with_xdms, "asymptotic"),
}
ROWS = [(name, method) for name in list(FIELDS)[:4] for method in list(METHODS)[:4]]
ROWS += [("no change, slow mode", "xdms, bootstrap")]
ROWS += [(name, method) for name in list(FIELDS)[5:] for method in list(METHODS)[4:]]


def draw(method, name, rng):
    """Whether just the true changes were found, and how their intervals did."""
    make, truth = FIELDS[name]
    data, start = make(rng=rng), time.perf_counter()
    found, bounds = METHODS[method](data, rng)
    seconds = time.perf_counter() - start
    exact = len(found) == len(truth) and bool(np.all(np.abs(found - truth) <= TOLERANCE))
    covered = intervals = width = 0
    if bounds is not None and len(truth) and len(found):
        # Every reported interval counts, those of spurious changes too.
        lower, upper = (bound[:, None] for bound in bounds)
        covered = ((lower <= truth) & (truth <= upper)).any(axis=1).sum()
        intervals, width = len(found), (upper - lower + 1).sum()
    return exact, len(found), covered, intervals, width, seconds


def main():
    args = arguments(__doc__, 60, ["table"]).parse_args()
    header("field", "method", "exactly right", "changes reported", "coverage", "width", "seconds")
    for name, method in (pair for pair in ROWS if args.only in " ".join(pair)):
        draws = args.draws if name in ("no change", "three changes") else max(1, args.draws // 2)
        exact, count, covered, intervals, width, seconds = simulate(
            partial(draw, method), name, draws, args.seed
        ).T
        dating = ["", ""]
        if total := intervals.sum():
            dating = [percent(covered.sum() / total), f"{width.sum() / total:.1f}"]
        row(
            name,
            method,
            percent(exact),
            f"{count.mean():.2f}",
            *dating,
            f"{np.median(seconds):.2f}",
        )


if __name__ == "__main__":
    main()
