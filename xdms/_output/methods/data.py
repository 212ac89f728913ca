"""Sentences on what was tested, and on what was done to the values before the test.

Each public function returns its sentence, or None if that is not true of the run. `__init__.py`
puts them in order.
"""

import numpy as np

from ..._shared.flags import Flag
from ..results import reading
from ..text import count, listed
from ..words import finding
from .run import Run

#: The sentence for each value of the attribute `harmonics`. There is no sentence for "none", which
#: means that the record was too short or too coarse for any.
_HARMONICS = {
    "year": "Each cell's seasonal cycle was fitted by harmonics of the year.",
    "year and day": "Each cell's seasonal cycle was fitted by harmonics of the year and the day.",
    "day": "Each cell's daily cycle was fitted by harmonics.",
}
#: The days in the shortest year of any calendar.
_FEWEST_DAYS = 360
#: By kind of change: the series that is tested in place of the values.
_DERIVED_SERIES = {
    "variance": "the absolute differences between consecutive steps, with the largest capped",
    "coefficient": "the products of each cell's residuals with the covariate, whose extremes "
    "were damped",
    "covariance": "the products of the leading patterns' differences between consecutive steps, "
    "relative to the spread of the whole field",
    "season": "the products of the anomalies with the mean cycle and with its derivative",
}


def question(run: Run) -> str:
    """Say which variables were tested, and for what change."""
    size = run.counted("n_times", "time step")
    if run.is_field:
        size += f" of {run.counted('n_features', 'cell')}"
    variables = reading.names(run.result, "variables")
    names = f"{listed(variables)} jointly" if len(variables) > 1 else listed(variables)
    background = finding.on_top(run.result)
    sought = "a step" if background else "a change"
    return (
        f"We tested {names} ({size}) for {sought} in {finding.subject(run.result)}{background}, "
        f"using xdms {run.attrs['xdms_version']}."
    )


def separate_tests(run: Run) -> str | None:
    """Say that the entries of a batch were tested one by one."""
    n_entries, n_tested = run.tested.size, int(run.tested.sum())
    if n_entries == 1:
        return None
    dims = listed([str(dim) for dim in reading.batch_dims(run.result)])
    entries = f"{n_entries:,} entries along {dims}"
    if n_tested == 1:
        return f"Of the {entries}, only one had the data for a test."
    separately = "were tested separately, with no adjustment for their number"
    if n_tested < n_entries:
        return f"Of the {entries}, the {n_tested:,} with enough data {separately}."
    return f"The {entries} {separately}."


def ensemble(run: Run) -> str | None:
    """Say that an ensemble's members gave the noise."""
    if "n_members" not in run.attrs:
        return None
    return (
        f"The test was for the change shared by an ensemble of {run.attrs['n_members']} members, "
        "whose departures from the ensemble mean served as samples of the noise."
    )


def dropped_cells(run: Run) -> str | None:
    """Count the cells that were left out."""
    if not run.values("n_features_dropped").any():
        return None
    # A cell without gaps is dropped too if its control run or its members show no noise.
    has_noise_runs = "control_steps" in run.attrs or "n_members" in run.attrs
    reason = "too little usable data" if has_noise_runs else "gaps"
    return f"We left out {run.counted('n_features_dropped', 'cell')} for {reason}."


def kept_gaps(run: Run) -> str | None:
    """Say that cells with gaps were tested as they are."""
    if run.attrs.get("gaps") != "keep":
        return None
    return "Missing values, if any, were left out and not filled in."


def outliers(run: Run) -> str | None:
    """Say that outliers were set aside."""
    if not (run.is_likelihood_bootstrap and run.flagged(Flag.OUTLIERS)):
        return None
    return "Values or whole time steps that lay far from all others were set aside."


def missing_codes(run: Run) -> str | None:
    """Name a value that was taken for a code of missing data."""
    if "missing_code" not in run.result:
        return None
    codes = run.values("missing_code")
    codes = codes[np.isfinite(codes)]
    if not codes.size:
        return None
    return f"Values taken for codes of missing data, such as {codes[0]:g}, were set aside."


def filled_stretches(run: Run) -> str | None:
    """Say that stretches which look filled in were set aside."""
    # A test of the variance keeps them, since a series that turns constant has changed in variance.
    kept = finding.kind(run.result) == "variance"
    if kept or not (run.is_likelihood_bootstrap and run.flagged(Flag.FILLED_VALUES)):
        return None
    return "Stretches that were constant or followed a straight line were set aside."


def seasonal_cycle(run: Run) -> str | None:
    """Say how the seasonal cycle was fitted."""
    season = run.attrs.get("season", "none")
    if season == "none":
        return None
    if season == "harmonic":
        return _HARMONICS.get(run.attrs.get("harmonics", "none"))
    if season == "month":
        seasons = "each calendar month"
    elif season != "dayofyear":
        seasons = f"each step of a period of {count(int(season), 'step')}"
    elif run.attrs.get("n_seasons", 0) >= _FEWEST_DAYS:
        seasons = "each day of the year"
    else:  # such as weeks, or the days of the summer
        seasons = "each time of year that was sampled"
    return f"Each cell's seasonal cycle was fitted by a mean for {seasons}."


def trends_and_covariates(run: Run) -> str | None:
    """Name the trends and covariates that were allowed for, unless `question` has."""
    removed = finding.removed(run.result)
    # For the mean, the question has named them.
    if not removed or finding.on_top(run.result):
        return None
    return f"We allowed for {listed(removed)}."


def derived_series(run: Run) -> str | None:
    """Say which series was tested in place of the values, as for a change in variance."""
    series = _DERIVED_SERIES.get(finding.kind(run.result))
    return f"The test was applied to {series}." if series else None


def averaging(run: Run) -> str | None:
    """Say that the steps of a long record were averaged."""
    if not run.is_averaged:
        return None
    return f"The tested series were averaged over about {run.counted('bin_steps', 'step')}."


def heavy_tails(run: Run) -> str | None:
    """Say how extreme values and heavy tails were treated."""
    if not (run.is_likelihood_bootstrap and "n_bad_values" in run.result):
        return None
    return (
        "Lone extreme values, if any, were damped, and any series with heavy tails was replaced "
        "by the normal scores of its ranks."
    )
