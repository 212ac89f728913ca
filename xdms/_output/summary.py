"""A result in plain words."""

import numpy as np
import xarray as xr

from .._flags import Flag, advise
from . import netcdf3, reading

_LEVEL = 0.05
_MOST_ENTRIES = 12
#: Flags that cast no doubt on a small p-value.
_HARMLESS = int(
    Flag.FEATURES_DROPPED
    | Flag.TREND
    | Flag.SEVERAL_CHANGES
    | Flag.DATE_AT_EDGE
    | Flag.BRIEF_CHANGE
)


class Text(str):
    """A string that shows without quotes in a notebook or at the prompt."""

    def __repr__(self) -> str:
        return str(self)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _when(change: xr.Dataset, name: str = "change_time") -> str:
    text = reading.time_text(change[name].values, reading.time_labels(change))
    return (
        f"{text} {change[name].attrs.get('units', '')}".strip() if name == "change_time" else text
    )


def _where(change: xr.Dataset) -> list[str]:
    lines = []
    for variable in reading.names(change, "variables"):
        shift, rate = (
            reading.cell_map(change, name, variable) for name in ("cell_shift", "cell_qvalue")
        )
        tested, shifts = int(rate.count()), shift.values[(rate <= _LEVEL) & shift.notnull()]
        line = f"{shifts.size:,} of {_count(tested, 'cell')} of {variable} changed"
        line += " (false discovery rate 5%)"
        if shifts.size:
            size = f"{shifts.min():+.3g}" + (f" to {shifts.max():+.3g}" if shifts.size > 1 else "")
            line += f", by {size} {shift.attrs.get('units', '')}".rstrip()
        elif tested:
            line = f"No single cell of {variable} stands out (false discovery rate 5%)"
        else:
            line = f"No cell of {variable} could be tested"
        lines.append(f"  {line}.")
    return lines


def _findings(result: xr.Dataset) -> list[str]:
    if int(result["flags"]) & Flag.NO_USABLE_DATA:
        return ["Not tested."]
    drifts = result.attrs.get("trend") or int(result["flags"]) & (
        Flag.TREND | Flag.STRONG_PERSISTENCE
    )
    doubt = ", if the p-value holds: see the cautions" * bool(int(result["flags"]) & ~_HARMLESS)
    nothing = "No abrupt change" if drifts else "No change"
    if reading.is_segmentation(result):
        changes, level = reading.changes(result), f"{100 * result.attrs['alpha']:g}%"
        number = _count(len(changes), "change") if changes else nothing
        lines = [f"{number} found at the {level} level{doubt if changes else ''}."]
        for change in changes:
            interval = " to ".join(
                _when(change, f"change_time_{end}") for end in ("lower", "upper")
            )
            lines.append(
                f"From {_when(change)} (95% interval {interval}), {reading.pvalue_text(change)}."
            )
            lines += _where(change)
        return lines
    if result["pvalue"] > _LEVEL:
        return [f"{nothing} found at the 5% level ({reading.pvalue_text(result)})."]
    lines = [f"The mean changed ({reading.pvalue_text(result)}){doubt}."]
    if "change_time" in result:
        parts = [
            f"{name} test {reading.pvalue_text(result.assign(pvalue=result[f'pvalue_{name}']))}"
            for name in ("max", "sum")
            if result[f"pvalue_{name}"].notnull()
        ]
        lines += [
            f"The best single step starts at {_when(result)} ({', '.join(parts)}).",
            *_where(result),
        ]
    return lines


def _tested(result: xr.Dataset) -> list[str]:
    attrs, n = result.attrs, int(result["n_times"])
    variables = reading.names(result, "variables")
    how = f"{' and '.join(variables)} jointly; " if variables[1:] else ""
    how += f"{attrs['calibration']} calibration"
    if "n_resamples" in attrs:
        how += f", {attrs['n_resamples']} resamples"
    if attrs.get("season", "none") != "none":
        how += ", seasons removed"
    if attrs.get("trend"):
        how += ", linear trends removed"
    lines = [
        f"Tested {_count(n, 'time step')} of {_count(int(result['n_features']), 'cell')} ({how})."
    ]
    left_out = []
    if attrs["method"] in ("test", "segment"):
        maps = [
            reading.cell_map(result, "cell_shift", name)
            for name in reading.names(result, "variables")
        ]
        cells = sum(
            int(np.prod([size for dim, size in m.sizes.items() if dim != "change"])) for m in maps
        )
        idle = cells - int(result["n_features"] + result["n_features_dropped"])
        missing = reading.time_labels(result).size - n
        left_out += [f"{_count(idle, 'cell')} (empty, constant or of weight 0)"] * (idle > 0)
        left_out += [f"{_count(missing, 'time step')} with no data"] * (missing > 0)
    if skipped := reading.names(result, "skipped_variables"):
        left_out.append(f"{', '.join(skipped)} (not on all feature dimensions)")
    return lines + [f"Left out: {'; '.join(left_out)}."] * bool(left_out)


def _entry(result: xr.Dataset) -> list[str]:
    flags, dropped = Flag(int(result["flags"])), int(result["n_features_dropped"])
    cautions = [f"Caution: {advise(flag, dropped)}" for flag in flags]
    return _findings(result) + _tested(result) + (cautions or ["No assumption was found broken."])


def summarise(obj: xr.Dataset | xr.DataArray) -> Text:
    result = netcdf3.restored(reading.checked(obj))
    dims = reading.batch_dims(result)
    if not dims:
        return Text("\n".join(_entry(result)))
    size, flags = (
        result["flags"].size,
        Flag(int(np.bitwise_or.reduce(result["flags"].values.ravel()))),
    )
    found = (
        result["n_changes"] > 0 if reading.is_segmentation(result) else result["pvalue"] <= _LEVEL
    )
    lines = [
        f"A change was found in {int(found.sum())} of {size} separate tests "
        "(not adjusted for their number)."
    ]
    for index in list(np.ndindex(result["flags"].shape))[:_MOST_ENTRIES]:
        where = ", ".join(
            f"{dim}={result[dim].values[i]}" for dim, i in zip(dims, index, strict=True)
        )
        lines.append(f"{where}:")
        lines += [f"  {line}" for line in _entry(result.isel(dict(zip(dims, index, strict=True))))]
    if size > _MOST_ENTRIES:
        lines.append(f"And {size - _MOST_ENTRIES} more: select one with .isel() to see it.")
        dropped = int(result["n_features_dropped"].max())
        lines += [f"Caution, in some tests: {advise(flag, dropped)}" for flag in flags]
    return Text("\n".join(lines))
