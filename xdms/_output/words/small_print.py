"""The last lines of any summary: what was tested, what was left out and what to distrust."""

import json
import math
from collections import defaultdict

import numpy as np
import xarray as xr

from ..._shared.flags import Flag, Particulars, meaning, remedies
from ..._shared.remedies import Settings
from ..results import reading
from ..text import MOST_NAMES, count, listed
from . import finding, verdict


def _method(result: xr.Dataset) -> str:
    """Return how the test was run, such as "bootstrap calibration, 499 resamples"."""
    attrs = result.attrs
    phrases = [f"{attrs['calibration']} calibration"]
    if "n_resamples" in attrs:
        phrases.append(f"{attrs['n_resamples']} resamples")
    if (steps := int(result.get("bin_steps", 1))) > 1:
        phrases.append(f"on means of about {steps:,} steps")
    if "control_steps" in attrs:
        phrases.append(f"noise from a control run of {count(int(attrs['control_steps']), 'step')}")
    if "n_members" in attrs:
        phrases.append(f"noise from the spread of {attrs['n_members']} members")
    chosen = json.loads(attrs.get("chosen", "{}"))
    # A record that is too short or too coarse has no harmonics to fit.
    has_seasons = attrs.get("harmonics") != "none"
    if has_seasons and chosen.get("season") not in (None, "none"):
        phrases.append(f"with {listed([f'{name}={value!r}' for name, value in chosen.items()])}")
    elif has_seasons and attrs.get("season", "none") != "none":
        phrases.append("seasons removed")
    if attrs.get("weights") == "area":
        phrases.append("cells weighted by area")
    if removed := finding.removed(result):
        phrases.append(f"{listed(removed)} removed")
    return ", ".join(phrases)


def _unused_cells_and_steps(result: xr.Dataset, per_cell: str) -> list[str]:
    """Return a phrase for the cells, and one for the time steps, that had nothing to test."""
    if not finding.has_map(result, per_cell):
        return []
    n_cells = 0
    for variable in reading.names(result, "variables"):
        sizes = reading.cell_map(result, per_cell, variable).sizes
        n_cells += math.prod(size for dim, size in sizes.items() if dim != "change")
    phrases = []
    if (idle := n_cells - int(result["n_features"] + result["n_features_dropped"])) > 0:
        phrases.append(f"{count(idle, 'cell')} (empty, constant or of weight 0)")
    if (missing := reading.time_labels(result).size - int(result["n_times"])) > 0:
        lack = "fewer than two members" if "n_members" in result.attrs else "no data"
        phrases.append(f"{count(missing, 'time step')} with {lack}")
    return phrases


def _untested_variables(result: xr.Dataset) -> list[str]:
    """Return a phrase for each reason why variables were not tested, with their names."""
    by_reason = defaultdict(list)
    for name, reason in reading.left_out(result).items():
        by_reason[reason].append(name)
    reasons = list(by_reason)
    phrases = [f"{listed(by_reason[reason])} ({reason})" for reason in reasons[:MOST_NAMES]]
    if n_others := sum(len(by_reason[reason]) for reason in reasons[MOST_NAMES:]):
        phrases.append(count(n_others, "other variable"))
    return phrases


def describes_cells(result: xr.Dataset) -> bool:
    """Return whether the summary has said which cells changed."""
    if reading.is_segmentation(result):
        return bool(reading.changes(result))
    return verdict.of_record(result) != verdict.Verdict.NO_CHANGE


def tested(result: xr.Dataset, per_cell: str = "cell_qvalue") -> list[str]:
    """Return the lines on what was tested, how, and what was left out.

    `per_cell` names any map of the result, from whose size the input's cells are counted.
    """
    variables, how = reading.names(result, "variables"), _method(result)
    if len(variables) > MOST_NAMES:
        how = f"{count(len(variables), 'variable')} jointly; {how}"
    elif len(variables) > 1:
        how = f"{listed(variables)} jointly; {how}"
    is_field = bool(result["n_features"] > 1)
    cells = f" of {int(result['n_features']):,} cells" if is_field else ""
    lines = [f"Tested {count(int(result['n_times']), 'time step')}{cells} ({how})."]
    if is_field and finding.has_map(result, "cell_qvalue") and describes_cells(result):
        lines.append("Cells count as changed at a false discovery rate of 5%.")
    if left_out := _unused_cells_and_steps(result, per_cell) + _untested_variables(result):
        lines.append(f"Left out: {'; '.join(left_out)}.")
    return lines


def _bad_times(result: xr.Dataset) -> str:
    """Return words such as ", at 1991 and 1992" for the steps whose values were set aside."""
    if "n_bad_values" not in result or not (bad := result["n_bad_values"].values > 0).any():
        return ""
    labels = np.sort(np.atleast_1d(reading.time_labels(result))[np.atleast_1d(bad)])
    if labels.size <= MOST_NAMES:
        return f", at {listed([reading.when(result, label) for label in labels])}"
    first, last = (reading.when(result, label) for label in labels[[0, -1]])
    return f", at {labels.size:,} time steps from {first} to {last}"


def _reported(result: xr.Dataset, name: str) -> list[float]:
    """Return the different values of a variable over any batch. Older results lack it."""
    values = np.ravel(result[name].values) if name in result else np.empty(0)
    return [float(value) for value in np.unique(values[~np.isnan(values)])]


def _particulars(result: xr.Dataset) -> Particulars:
    """Return the values and times that the cautions name."""
    words = {}
    if not result["flags"].ndim:
        words["when"] = _bad_times(result)
    if codes := _reported(result, "missing_code"):
        named = listed([f"{code:.7g}" for code in codes])
        words["code"] = f" Among them, {named} looked like a code for missing values."
    if suspects := _reported(result, "suspect_value"):
        words["suspect"] = listed([f"{value:.7g}" for value in suspects])
    if 0 in suspects:
        words["empty_sums"] = (
            " resample().sum() gives zeros for periods without data, unless it has min_count=1."
        )
    if joins := _reported(result, "join_index"):
        labels = np.atleast_1d(reading.time_labels(result))
        # The positions refer to the whole time axis, of which a selection may have kept a part.
        if labels.size >= max(int(result["n_times"].max()), joins[-1] + 1):
            dates = [reading.when(result, labels[int(join)]) for join in joins]
            words["join"] = f"at {listed(dates)}"
    return Particulars(**words)


def advice(result: xr.Dataset, flags: Flag, dropped: int) -> list[str]:
    """Return what to do about the flags. `dropped` counts the cells left out for their gaps."""
    return remedies(flags, Settings.of(result.attrs), dropped, _particulars(result))


def cautions(result: xr.Dataset) -> list[str]:
    """Return the lines of caution for a result that is no batch."""
    flags, dropped = finding.flags_to_report(result), int(result["n_features_dropped"])
    return [f"Caution: {remedy}" for remedy in advice(result, flags, dropped)]


def flag_names(result: xr.Dataset) -> str:
    """Return a line that only names the flags, or nothing if there are none."""
    names = [meaning(flag).replace("_", " ") for flag in finding.flags_to_report(result)]
    return f"Caution: {', '.join(names)}" if names else ""
