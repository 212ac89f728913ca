"""A result of `regions` in plain words."""

import numpy as np
import xarray as xr

from ..._input.geography import find_coordinate, in_degrees
from ..._shared.flags import ChangeShape, Flag
from ..results import reading, schema
from ..results.time_places import time_places
from ..text import UNNAMED, count, quantity, sentence
from . import estimates, finding, periods, small_print, verdict
from .verdict import Verdict

#: A summary describes this many regions, and counts the rest. The number is a judgement.
_MOST_REGIONS = 12
#: A region is a belt around the globe if the mean of its longitudes, as unit vectors, is shorter
#: than this. It is a judgement.
_BELT = 0.3


def regions_of(result: xr.Dataset) -> list[xr.Dataset]:
    """Return the result selected at each of its regions."""
    if "region" not in result.dims:
        return [result] if result["pvalue"].notnull() else []
    return [result.isel(region=i) for i in np.flatnonzero(result["pvalue"].notnull())]


def as_a_whole(result: xr.Dataset) -> xr.Dataset:
    """Return the part of a result that the cautions rest on.

    The flag for a trend is cleared, since each region says for itself whether it drifts.
    """
    wanted = ("n_times", "n_features_dropped", "n_bad_values", *schema.SCREENING)
    kept = [name for name in wanted if name in result]
    return result[kept].assign(flags=result["flags"] & ~int(Flag.TREND))


def numbered(result: xr.Dataset, number: int) -> xr.Dataset:
    """Return the result selected at the region of that number, which counts from 1."""
    regions = {int(region["region"]): region for region in regions_of(result)}
    if number not in regions:
        raise ValueError(
            f"There is no region {number!r}: the result has {count(len(regions), 'region')}, "
            "counted from 1."
        )
    return regions[number]


def variable(region: xr.Dataset) -> str:
    """Return the name of the tested variable that a region lies in."""
    if "region_variable" not in region:
        return reading.names(region, "variables")[0]
    return region["region_variable"].item()


def cells(region: xr.Dataset) -> xr.DataArray:
    """Return whether each cell of the region's variable lies in it."""
    return reading.cell_map(region, "region_id", variable(region)) == int(region["region"])


def shape(region: xr.Dataset) -> ChangeShape:
    """Return the shape of a region's change. It is a step if the kind of change has no shapes."""
    return ChangeShape(int(region.get("change_shape", ChangeShape.STEP)))


def _size(region: xr.Dataset) -> str:
    """Return the shift at the date as text, or for a drift the fit's end minus its start."""
    size = float(region["shift"])
    if shape(region) in (ChangeShape.GRADUAL, ChangeShape.BOTH):
        if region["region_fit"].count() < 2:
            return "a size that only the whole time axis shows"
        fit = region["region_fit"].values[time_places(region).order]
        size = np.diff(fit[np.isfinite(fit)][[0, -1]]).item()
    units = finding.units(reading.cell_map(region, "cell_shift", variable(region)))
    return quantity(size, units)


def change(region: xr.Dataset, interval: bool = True) -> str:
    """Return words for the size and date of a region's change, with or without their intervals."""
    date = finding.date(region) + (finding.interval(region) if interval else "")
    fitted = estimates.change(region, variable(region)) if estimates.are_given(region) else None
    size = fitted.text(interval=interval) if fitted else _size(region)
    if recovery := finding.recovery(region):
        return f"{size} from {date}, half gone by {recovery}"
    if shape(region) == ChangeShape.GRADUAL and fitted:
        return f"a gradual change of {size} {periods.of_change(region)}"
    if shape(region) == ChangeShape.GRADUAL:
        return f"a drift with no date, {size} over the record"
    if shape(region) == ChangeShape.BOTH and fitted:
        return f"a drift, and a step of {size} from {date}"
    if shape(region) == ChangeShape.BOTH:
        return f"a drift and a step from {date}, in all {size}"
    if shape(region) == ChangeShape.UNDECIDED:
        return f"{size}, from {date} if it was a step and no drift"
    return f"{size} from {date}"


def _centre(inside: xr.DataArray) -> str:
    """Return words such as " around 40°N 15°E" for some cells, if their places are known."""
    longitude, latitude = find_coordinate(inside, "longitude"), find_coordinate(inside, "latitude")
    if longitude is None or latitude is None:
        return ""
    angles = np.radians(in_degrees(longitude).where(inside))
    mean_sine, mean_cosine = float(np.sin(angles).mean()), float(np.cos(angles).mean())
    east = np.degrees(np.arctan2(mean_sine, mean_cosine))
    north = np.degrees(float(np.radians(in_degrees(latitude).where(inside)).mean()))
    if not np.isfinite(north + east):
        return ""
    text = f" around {abs(north):.0f}°{'S' if north < 0 else 'N'}"
    if np.hypot(mean_sine, mean_cosine) < _BELT:  # which has no central longitude
        return text
    return f"{text} {abs(east):.0f}°{'W' if east < 0 else 'E'}"


def _line(region: xr.Dataset) -> str:
    """Return the line that describes one region."""
    where = count(int(region["n_cells"]), "cell")
    if len(reading.names(region, "variables")) > 1 or variable(region) not in UNNAMED:
        where += f" of {variable(region)}"
    doubt = ", but not under more memory" if region["memory_sensitive"] else ""
    trend = ""
    if shape(region) == ChangeShape.GRADUAL and estimates.are_given(region):
        rate = estimates.trend(region, variable(region))
        trend = f" Over the whole record, its trend is {rate.text()}." if rate else ""
    return (
        f"Region {int(region['region'])} ({where}{_centre(cells(region))}): {change(region)}; "
        f"{finding.pvalue(region)}{doubt}.{trend}"
    )


def headline(result: xr.Dataset, doubt: str = "") -> str:
    """Return the words that count the regions. Any `doubt` is added to a finding."""
    number, level = len(regions_of(result)), f"at the {100 * result.attrs['alpha']:g}% level"
    what = f"of change{finding.scope(result)} found {level}"
    if not number:
        return f"No region {what} ({finding.pvalue(result, 'pvalue_any')})"
    return f"{count(number, 'region')} {what}{doubt}"


def _whole_record(result: xr.Dataset) -> list[str]:
    """Return the verdict on the whole field, if it has one and that is not "No change found"."""
    if "pvalue_record" not in result or verdict.of_record(result) == Verdict.NO_CHANGE:
        return []
    change = f"the change{finding.scope(result)} in the record as a whole"
    if verdict.of_record(result) == Verdict.CHANGE_OR_SLOW_SWING:
        return [" ".join(finding.slow_swings(result, change))]
    pvalue = finding.pvalue(result, "pvalue_record")
    return [sentence(f"{change} is more than natural variability explains ({pvalue}).")]


def _finding_lines(result: xr.Dataset, doubt: str) -> list[str]:
    """Return the lines on the regions and on the whole field, for an entry that was tested."""
    regions, first_line = regions_of(result), f"{headline(result, doubt)}."
    if not regions:
        advice = "test() is better at a change that is gradual, faint everywhere, or in one cell."
        return [*_whole_record(result), first_line, advice]
    lines = [first_line, *map(_line, regions[:_MOST_REGIONS])]
    if len(regions) > _MOST_REGIONS:
        lines.append(f"And {len(regions) - _MOST_REGIONS} more: see result.dms.to_dataframe().")
    caveat = "A p-value is for its region as a whole, and not for the edge or any one cell."
    return [*lines, *_whole_record(result), caveat]


def entry(result: xr.Dataset, doubt: str) -> list[str]:
    """Return the summary of one entry, without its cautions. Any `doubt` is added to a finding."""
    flags = int(result["flags"])
    lines = ["Not tested."] if flags & Flag.NO_USABLE_DATA else _finding_lines(result, doubt)
    if flags & Flag.TREND:
        lines.append("To look for steps on top of a drift, pass trend='smooth' or covariates=.")
    lines += small_print.tested(result, per_cell="region_id")
    lines.append(f"Neighbours: {result.attrs['neighbours']}.")
    return lines
