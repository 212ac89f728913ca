"""A result of `regions` in plain words."""

import numpy as np
import xarray as xr

from ..._input.geography import find_coordinate, in_degrees
from ..._shared.flags import ChangeShape, Flag
from ..figures.time_axis import TimeScale
from ..results import reading, schema
from ..text import count, quantity, sentence
from . import estimates, finding, small_print, verdict
from .verdict import Verdict

_MOST_REGIONS = 12


def found(result: xr.Dataset) -> list[xr.Dataset]:
    """The result at each of its regions."""
    if "region" not in result.dims:
        return [result] if result["pvalue"].notnull() else []
    return [result.isel(region=i) for i in np.flatnonzero(result["pvalue"].notnull())]


def as_a_whole(result: xr.Dataset) -> xr.Dataset:
    """What the cautions rest on. Each region says for itself whether it drifts."""
    wanted = ("n_times", "n_features_dropped", "n_bad_values", *schema.SCREENING)
    kept = [name for name in wanted if name in result]
    return result[kept].assign(flags=result["flags"] & ~int(Flag.TREND))


def numbered(result: xr.Dataset, number: int) -> xr.Dataset:
    regions = {int(region["region"]): region for region in found(result)}
    if number not in regions:
        raise ValueError(
            f"There is no region {number!r}: the result has {count(len(regions), 'region')}, "
            "counted from 1."
        )
    return regions[number]


def variable(region: xr.Dataset) -> str:
    if "region_variable" not in region:
        return reading.names(region, "variables")[0]
    return region["region_variable"].item()


def cells(region: xr.Dataset) -> xr.DataArray:
    """Whether each cell of the region's variable lies in it."""
    return reading.cell_map(region, "region_id", variable(region)) == int(region["region"])


def shape(region: xr.Dataset) -> ChangeShape:
    return ChangeShape(int(region.get("change_shape", ChangeShape.STEP)))


def _size(region: xr.Dataset) -> str:
    """The shift at the date, or for a drift the fit's end minus its start."""
    size = float(region["shift"])
    if shape(region) in (ChangeShape.GRADUAL, ChangeShape.BOTH):
        fit = region["region_fit"].values[TimeScale(region).order]
        size = np.diff(fit[np.isfinite(fit)][[0, -1]]).item()
    units = finding.units(reading.cell_map(region, "cell_shift", variable(region)))
    return quantity(size, units)


def change(region: xr.Dataset, interval: bool = True) -> str:
    """Its size and date, and whether a date means anything."""
    date = finding.date(region) + (finding.interval(region) if interval else "")
    fitted = estimates.change(region, variable(region)) if estimates.are_given(region) else None
    size = fitted.text(interval=interval) if fitted else _size(region)
    if recovery := finding.recovery(region):
        return f"{size} from {date}, half gone by {recovery}"
    both = f"a drift and a step from {date}, in all {size}"
    return {
        ChangeShape.GRADUAL: f"a drift with no date, {size} over the record",
        ChangeShape.BOTH: f"a drift, and a step of {size} from {date}" if fitted else both,
        ChangeShape.UNDECIDED: f"{size}, from {date} if it was a step and no drift",
    }.get(shape(region), f"{size} from {date}")


def _centre(inside: xr.DataArray) -> str:
    places = [find_coordinate(inside, name) for name in ("longitude", "latitude")]
    angles = [np.radians(in_degrees(own).where(inside)) for own in places if own is not None]
    if len(angles) < 2:
        return ""
    lon, lat = angles
    east = np.degrees(np.arctan2(float(np.sin(lon).mean()), float(np.cos(lon).mean())))
    north = np.degrees(float(lat.mean()))
    # A belt around the globe has no central longitude.
    belt = np.hypot(float(np.sin(lon).mean()), float(np.cos(lon).mean())) < 0.3
    text = f" around {abs(north):.0f}°{'NS'[int(north < 0)]}"
    text += "" if belt else f" {abs(east):.0f}°{'EW'[int(east < 0)]}"
    return text if np.isfinite(north + east) else ""


def _line(region: xr.Dataset) -> str:
    several = len(reading.names(region, "variables")) > 1
    named = several or variable(region) not in ("value", "values")
    where = count(int(region["n_cells"]), "cell") + f" of {variable(region)}" * named
    doubt = ", but not under more memory" * bool(region["memory_sensitive"])
    trend = ""
    if shape(region) == ChangeShape.GRADUAL and estimates.are_given(region):
        rate = estimates.trend(region, variable(region))
        trend = f" Its trend is {rate.text()}." if rate else ""
    return (
        f"Region {int(region['region'])} ({where}{_centre(cells(region))}): {change(region)}; "
        f"{finding.pvalue(region)}{doubt}.{trend}"
    )


def headline(result: xr.Dataset, doubt: str = "") -> str:
    number, level = len(found(result)), f"at the {100 * result.attrs['alpha']:g}% level"
    what = f"of change{finding.scope(result)} found {level}"
    if not number:
        return f"No region {what} ({finding.pvalue(result, 'pvalue_any')})"
    return f"{count(number, 'region')} {what}{doubt}"


def _whole_record(result: xr.Dataset) -> list[str]:
    """The verdict on the whole field, if it has one and that is not "No change found"."""
    if "pvalue_record" not in result or verdict.of_record(result) == Verdict.NO_CHANGE:
        return []
    change = f"the change{finding.scope(result)} in the record as a whole"
    if verdict.of_record(result) == Verdict.CHANGE_OR_SLOW_SWING:
        return [" ".join(finding.slow_swings(result, change))]
    pvalue = finding.pvalue(result, "pvalue_record")
    return [sentence(f"{change} is more than natural variability explains ({pvalue}).")]


def entry(result: xr.Dataset, doubt: str) -> list[str]:
    """The lines for one entry of a batch."""
    lines = ["Not tested."]
    if not int(result["flags"]) & Flag.NO_USABLE_DATA:
        regions = found(result)
        lines = [f"{headline(result, doubt)}.", *map(_line, regions[:_MOST_REGIONS])]
        if len(regions) > _MOST_REGIONS:
            lines.append(f"And {len(regions) - _MOST_REGIONS} more: see result.dms.to_dataframe().")
        lines = lines + _whole_record(result) if regions else _whole_record(result) + lines
        lines.append(
            "A p-value is for its region as a whole, and not for the edge or any one cell."
            if regions
            else "test() is better at a change that is gradual, faint everywhere, or in one cell."
        )
    if int(result["flags"]) & Flag.TREND:
        lines.append("To look for steps on top of a drift, pass trend='smooth' or covariates=.")
    lines += small_print.tested(result, per_cell="region_id")
    lines.append(f"Neighbours: {result.attrs['neighbours']}.")
    return lines
