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
    attrs = result.attrs
    parts = [f"{attrs['calibration']} calibration"]
    if "n_resamples" in attrs:
        parts.append(f"{attrs['n_resamples']} resamples")
    if (steps := int(result.get("bin_steps", 1))) > 1:
        parts.append(f"on means of about {steps:,} steps")
    if "control_steps" in attrs:
        parts.append(f"noise from a control run of {count(int(attrs['control_steps']), 'step')}")
    if "n_members" in attrs:
        parts.append(f"noise from the spread of {attrs['n_members']} members")
    chosen = json.loads(attrs.get("chosen", "{}"))
    # A record that is too short or too coarse has no harmonics to fit.
    has_seasons = attrs.get("harmonics") != "none"
    if has_seasons and chosen.get("season") not in (None, "none"):
        parts.append(f"with {listed([f'{name}={own!r}' for name, own in chosen.items()])}")
    elif has_seasons and attrs.get("season", "none") != "none":
        parts.append("seasons removed")
    if attrs.get("weights") == "area":
        parts.append("cells weighted by area")
    if removed := finding.removed(result):
        parts.append(f"{listed(removed)} removed")
    return ", ".join(parts)


def _left_out(result: xr.Dataset, per_cell: str) -> list[str]:
    parts = []
    if finding.has_map(result, per_cell):
        maps = (reading.cell_map(result, per_cell, v) for v in reading.names(result, "variables"))
        cells = sum(math.prod(n for dim, n in m.sizes.items() if dim != "change") for m in maps)
        idle = cells - int(result["n_features"] + result["n_features_dropped"])
        missing = reading.time_labels(result).size - int(result["n_times"])
        parts += [f"{count(idle, 'cell')} (empty, constant or of weight 0)"] * (idle > 0)
        lack = "fewer than two members" if "n_members" in result.attrs else "no data"
        parts += [f"{count(missing, 'time step')} with {lack}"] * (missing > 0)
    by_reason = defaultdict(list)
    for name, reason in reading.left_out(result).items():
        by_reason[reason].append(name)
    groups = list(by_reason.items())
    parts += [f"{listed(names)} ({reason})" for reason, names in groups[:MOST_NAMES]]
    if rest := sum(len(names) for _, names in groups[MOST_NAMES:]):
        parts.append(count(rest, "other variable"))
    return [f"Left out: {'; '.join(parts)}."] if parts else []


def _describes_cells(result: xr.Dataset) -> bool:
    if reading.is_segmentation(result):
        return bool(reading.changes(result))
    return verdict.of_record(result) != verdict.Verdict.NO_CHANGE


def tested(result: xr.Dataset, per_cell: str = "cell_qvalue") -> list[str]:
    """What was tested and how. `per_cell` names any variable that spans all the input's cells."""
    variables, jointly = reading.names(result, "variables"), ""
    if len(variables) > 1:
        few = len(variables) <= MOST_NAMES
        jointly = f"{listed(variables) if few else count(len(variables), 'variable')} jointly; "
    steps = count(int(result["n_times"]), "time step")
    cells = f" of {int(result['n_features']):,} cells" * bool(result["n_features"] > 1)
    counted = bool(cells) and finding.has_map(result, "cell_qvalue") and _describes_cells(result)
    return [
        f"Tested {steps}{cells} ({jointly}{_method(result)}).",
        *(["Cells count as changed at a false discovery rate of 5%."] if counted else []),
        *_left_out(result, per_cell),
    ]


def _bad_times(result: xr.Dataset) -> str:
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
    return remedies(flags, Settings.of(result.attrs), dropped, _particulars(result))


def cautions(result: xr.Dataset) -> list[str]:
    flags, dropped = finding.flags_to_report(result), int(result["n_features_dropped"])
    return [f"Caution: {own}" for own in advice(result, flags, dropped)]


def flag_names(result: xr.Dataset) -> str:
    """The flags in a line, or nothing."""
    names = [meaning(flag).replace("_", " ") for flag in finding.flags_to_report(result)]
    return f"Caution: {', '.join(names)}" if names else ""
