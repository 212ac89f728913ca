"""The table of every variable that a result can hold.

To add a variable, give it a row in `VARIABLES`, and name it in `_calls/variables.py`, which says
which call returns which. The method then puts its values under that name in its `Outcome`.
"""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..._input.field import Field
from ..._shared.flags import ChangeShape, Flag, meaning
from ..._shared.kinds import KINDS
from ..._shared.types import Spec

#: Raise this, and migrate in `reading.py`, if a saved result would no longer be read right.
FORMAT_VERSION = 1


class Axes(Enum):
    """The axes of a variable, besides those of the batch and any of changes, segments or regions.

    For a Dataset, MAP, PER_VARIABLE and SERIES are split into one variable for each of the input's.
    """

    SCALAR = auto()  # ()
    OVER_TIME = auto()  # (time,)
    MAP = auto()  # (cell,), with the cells of all the input's variables in a row
    PER_VARIABLE = auto()  # (variable,)
    SERIES = auto()  # (variable, time)


class Type(Enum):
    """What the values of a variable are."""

    FLOAT = auto()
    INT64 = auto()
    INT32 = auto()
    #: A `ChangeShape`.
    SHAPE = auto()
    #: A position on the input's time axis.
    POSITION = auto()
    #: A method gives a position, and the result holds the time label at that position.
    TIME = auto()


class Units(Enum):
    """How the units of a variable follow from those of the data."""

    NONE = auto()
    #: Those of the quantity that was tested, such as K for a mean and K^2 for a variance.
    OF_CHANGE = auto()
    #: Those of the data, per unit of time.
    OF_TREND = auto()


class Row(NamedTuple):
    """The description of one result variable."""

    #: {kind} stands for the kind of change, {measure} for what a shift is a shift in, and {score}
    #: for the `score_name`.
    long_name: str
    axes: Axes = Axes.SCALAR
    type: Type = Type.FLOAT
    #: A string gives units that do not depend on the data's.
    units: Units | str = Units.NONE
    #: The long name under the bootstrap, if the variable has another meaning there.
    bootstrap_name: str = ""


#: A result of `test` has its variables in this order.
VARIABLES = {
    # The p-values, the shapes and the statistics.
    "pvalue": Row("p-value for no change in the {kind}"),
    "pvalue_short_memory": Row("p-value of the whole record if the noise has only short memory"),
    "log_pvalue": Row("natural logarithm of the p-value"),
    "pvalue_max": Row(
        "p-value of the max test",
        bootstrap_name=(
            "p-value of the max tests of the cells and of their residuals on any patterns"
        ),
    ),
    "pvalue_sum": Row(
        "p-value of the sum test",
        bootstrap_name="p-value of the sum test together with the max test of any patterns",
    ),
    "pvalue_gradual": Row("p-value of the test for smooth change alone"),
    "pvalue_record": Row("p-value of the test of the whole record"),
    "detectable_shift": Row("step in all cells, in their standard deviations, found 4 times in 5"),
    "change_shape": Row("shape of the change", type=Type.SHAPE),
    "fitted_shape": Row(
        "shape of the change that fits the whole record best, significant or not", type=Type.SHAPE
    ),
    "change_shapes": Row("shape of each change", type=Type.SHAPE),
    "max_statistic": Row("largest {score} over cells and splits"),
    "sum_statistic": Row("sum of squared {score}s over cells and splits"),
    "evidence_threshold": Row(
        "about the {score} at which a step in one cell is significant by itself"
    ),
    "statistic": Row("statistic of the comparison test"),
    "z_sum": Row(
        "standardised sum statistic",
        bootstrap_name="log evidence behind pvalue_sum, standardised by that of the resamples",
    ),
    # The dates.
    "change_index": Row(
        "position on the input's time axis of the first step after the change", type=Type.POSITION
    ),
    "change_time": Row("first time step after the change", type=Type.TIME),
    "change_time_lower": Row(
        "earliest time in the date's 95% interval, or start of a gradual change", type=Type.TIME
    ),
    "change_time_upper": Row(
        "latest time in the date's 95% interval, or end of a gradual change", type=Type.TIME
    ),
    "change_start": Row("first time step of the change", type=Type.TIME),
    "change_end": Row("last time step of the change", type=Type.TIME),
    "change_recovery": Row("time by which half of a passing change has gone"),
    # The sizes in the mean over the cells.
    "mean_trend": Row(
        "least-squares trend of the mean over the cells", Axes.PER_VARIABLE, units=Units.OF_TREND
    ),
    "mean_trend_lower": Row(
        "lower end of the 95% interval of mean_trend", Axes.PER_VARIABLE, units=Units.OF_TREND
    ),
    "mean_trend_upper": Row(
        "upper end of the 95% interval of mean_trend", Axes.PER_VARIABLE, units=Units.OF_TREND
    ),
    "mean_change": Row(
        "size of the fitted change in the mean over the cells",
        Axes.PER_VARIABLE,
        units=Units.OF_CHANGE,
    ),
    "mean_change_lower": Row(
        "lower end of the 95% interval of mean_change", Axes.PER_VARIABLE, units=Units.OF_CHANGE
    ),
    "mean_change_upper": Row(
        "upper end of the 95% interval of mean_change", Axes.PER_VARIABLE, units=Units.OF_CHANGE
    ),
    # What was counted, what was set aside, and the noise that was fitted.
    "n_changes": Row("number of changes found", type=Type.INT64),
    "n_times": Row("number of time steps used", type=Type.INT64),
    "n_features": Row("number of cells used", type=Type.INT64),
    "n_features_dropped": Row("number of cells left out because of gaps", type=Type.INT64),
    "n_bad_values": Row(
        "number of cells whose value was set aside as an outlier or as filled",
        Axes.OVER_TIME,
        type=Type.INT32,
    ),
    "missing_code": Row("most common value that was set aside as a code for missing values"),
    "suspect_value": Row("most common value that may stand for missing values, but was kept"),
    "join_index": Row("position on the input's time axis of the first step after cells give way"),
    "lag1_autocorrelation": Row("mean lag-1 autocorrelation of the cells, clear steps removed"),
    "effective_features": Row("effective number of independent cells"),
    "ar_order": Row(
        "0 if no noise was fitted, 1 for short memory, and 2 for a slow part too", type=Type.INT64
    ),
    "n_shared_modes": Row(
        "number of leading patterns that the bootstrap took from the field", type=Type.INT64
    ),
    "long_memory": Row("strength of the null model's slow noise, from 0 to 0.6"),
    "bin_steps": Row("number of time steps that were averaged before resampling", type=Type.INT64),
    "flags": Row("broken assumptions", type=Type.INT32),
    # The evidence and the data over time.
    "max_profile": Row("largest {score} over cells for a change at this step", Axes.OVER_TIME),
    "sum_profile": Row(
        "sum of squared {score}s over cells for a change at this step", Axes.OVER_TIME
    ),
    "field_series": Row(
        "the field along its pattern of change, in standard deviations", Axes.OVER_TIME
    ),
    "field_fit": Row("step or curve fitted to field_series", Axes.OVER_TIME),
    "rising_mean": Row("average over the cells that rose, less any seasonal cycle", Axes.SERIES),
    "rising_fit": Row("change fitted to rising_mean", Axes.SERIES),
    "falling_mean": Row("average over the cells that fell, less any seasonal cycle", Axes.SERIES),
    "falling_fit": Row("change fitted to falling_mean", Axes.SERIES),
    "overall_mean": Row("average over all cells, less any seasonal cycle", Axes.SERIES),
    "overall_fit": Row("change fitted to overall_mean", Axes.SERIES),
    "timing_mean": Row(
        "delay of each year's seasonal cycle, over the cells that changed", Axes.SERIES, units="d"
    ),
    "timing_fit": Row("change fitted to timing_mean", Axes.SERIES, units="d"),
    "strength_mean": Row("size of the correlation with the pattern, over all cells", Axes.SERIES),
    "strength_fit": Row("change fitted to strength_mean", Axes.SERIES),
    # The maps.
    "cell_std": Row(
        "standard deviation of the cell about any seasonal cycle, trend and covariates",
        Axes.MAP,
        units=Units.OF_CHANGE,
    ),
    "cell_statistic": Row("largest {score} of the cell", Axes.MAP),
    "cell_pvalue": Row(
        "p-value of the cell, adjusted for the family-wise error over all cells", Axes.MAP
    ),
    "cell_qvalue": Row("false discovery rate at which the cell is significant", Axes.MAP),
    "cell_change_index": Row(
        "position on the time axis of the first step after the cell's change", Axes.MAP
    ),
    "cell_shift": Row(
        "{measure} after the change minus {measure} before", Axes.MAP, units=Units.OF_CHANGE
    ),
    "field_shift": Row(
        "{measure} after the field's change minus {measure} before", Axes.MAP, units=Units.OF_CHANGE
    ),
    "field_drift": Row(
        "{measure} at the end of the fitted curve minus {measure} at its start",
        Axes.MAP,
        units=Units.OF_CHANGE,
    ),
    "field_trend": Row("least-squares trend of the cell", Axes.MAP, units=Units.OF_TREND),
    "field_trend_stderr": Row("standard error of field_trend", Axes.MAP, units=Units.OF_TREND),
    "field_trend_qvalue": Row(
        "false discovery rate at which the cell's trend is significant", Axes.MAP
    ),
    "field_change": Row(
        "size of the field's fitted change in the cell", Axes.MAP, units=Units.OF_CHANGE
    ),
    "field_change_stderr": Row("standard error of field_change", Axes.MAP, units=Units.OF_CHANGE),
    "field_change_qvalue": Row(
        "false discovery rate at which field_change is significant", Axes.MAP
    ),
    "member_agreement": Row(
        "share of the members whose shift has the sign of the ensemble's", Axes.MAP, units="1"
    ),
    "correlation_before": Row(
        "correlation with the pattern concerned, before the change", Axes.MAP, units="1"
    ),
    "correlation_after": Row(
        "correlation with the pattern concerned, after the change", Axes.MAP, units="1"
    ),
    "timing_shift": Row(
        "delay of the seasonal cycle after the change, negative if it comes earlier",
        Axes.MAP,
        units="d",
    ),
    # Only in a result of `segment`.
    "segment_mean": Row("{measure} between changes", Axes.MAP, units=Units.OF_CHANGE),
    "segment_start": Row("first time step of the segment", type=Type.TIME),
    "segment_end": Row("last time step of the segment", type=Type.TIME),
    # Only in a result of `regions`.
    "n_regions": Row("number of regions found", type=Type.INT64),
    "pvalue_any": Row("p-value of the strongest region, significant or not"),
    "region_id": Row("number of the region that the cell lies in, or 0", Axes.MAP, type=Type.INT32),
    "region_variable": Row("variable that the region lies in"),
    "n_cells": Row("number of cells in the region", type=Type.INT64),
    "shift": Row(
        "{measure} after the region's change minus {measure} before", units=Units.OF_CHANGE
    ),
    "memory_sensitive": Row(
        "1 if the region would not be significant under more memory", type=Type.INT64
    ),
    "region_mean": Row("average over the region, less any seasonal cycle", Axes.OVER_TIME),
    "region_fit": Row("step or curve fitted to region_mean", Axes.OVER_TIME),
}

# Variables that come together.
DATE_RANGES = ("change_time_lower", "change_time_upper", "change_start", "change_end")
DATES = ("change_index", "change_time", *DATE_RANGES)
MEAN_TREND = ("mean_trend", "mean_trend_lower", "mean_trend_upper")
MEAN_CHANGE = ("mean_change", "mean_change_lower", "mean_change_upper")
FIELD_TREND = ("field_trend", "field_trend_stderr", "field_trend_qvalue")
FIELD_CHANGE = ("field_change", "field_change_stderr", "field_change_qvalue")
PROFILES = ("max_profile", "sum_profile")
#: The maps that describe a change besides its shift.
DETAILS = ("member_agreement", "correlation_before", "correlation_after", "timing_shift")
#: What the cautions about the values quote. Each is NaN if there is nothing to report.
SCREENING = ("missing_code", "suspect_value", "join_index")
#: The variables that hold time labels.
TIMES = tuple(name for name, row in VARIABLES.items() if row.type is Type.TIME)


class Quantity(NamedTuple):
    """The quantity that was tested for a change, with what it takes to name its units."""

    kind: str = "mean"
    #: The units of time for a slope, and those of the covariate for a coefficient.
    per: str = ""
    #: The units of time for a trend.
    time_units: str = ""

    def units_of(self, name: str, data_units: str) -> str | None:
        """Return the units of the result variable `name`, if they follow from the data's."""
        if VARIABLES[name].units is Units.OF_TREND:
            return Quantity("slope", per=self.time_units).units(data_units)
        if VARIABLES[name].units is Units.OF_CHANGE:
            return self.units(data_units)
        return None

    def units(self, data_units: str) -> str:
        """Return the units of this quantity, such as "K^2" for the variance of data in "K"."""
        template = KINDS[self.kind].units
        if "{data}" not in template:
            return template
        if "^" in template and data_units.strip() not in ("", "1"):
            return template.format(data=_bracketed(data_units))
        if "/" in template and self.per not in ("", "1"):
            return template.format(data=data_units.strip() or 1, per=_bracketed(self.per))
        return data_units

    @property
    def of_series(self) -> "Quantity":
        """The quantity that is drawn over time. A slope or a link shows in the plain values."""
        return Quantity() if KINDS[self.kind].kink or KINDS[self.kind].driven else self


def _bracketed(units: str) -> str:
    """Return units in brackets, unless they are a single word."""
    return units if units.replace("_", "").isalpha() else f"({units})"


MEAN = Quantity()


def spec(name: str, field: Field) -> Spec:
    """Return the dtype and shape of a variable in one entry of a batch, and its missing value."""
    row, layout = VARIABLES[name], field.layout
    n_variables = len(layout.cell_shapes)
    shapes: dict[Axes, tuple[int, ...]] = {
        Axes.SCALAR: (),
        Axes.OVER_TIME: (layout.n_steps,),
        Axes.MAP: (layout.n_cells,),
        Axes.PER_VARIABLE: (n_variables,),
        Axes.SERIES: (n_variables, layout.n_steps),
    }
    shape = shapes[row.axes]
    if row.type is Type.INT64:
        return Spec(np.int64, shape, fill=0)
    if row.type is Type.INT32:
        return Spec(np.int32, shape, fill=0)
    if row.type is Type.SHAPE:
        return Spec(np.int8, shape, fill=ChangeShape.NONE)
    # In a batch, positions are floats: an entry may have no result, and an integer cannot be NaN.
    if row.type in (Type.POSITION, Type.TIME) and not field.selection.batch:
        return Spec(np.int64, shape, fill=0)
    return Spec(float, shape, fill=np.nan)


def score_name(calibration: str, kind: str) -> str:
    """Return the name of the score that measures a cell's evidence for a change at one date."""
    if calibration == "bootstrap":
        return "likelihood-ratio z-score"
    return "least-squares z-score" if KINDS[kind].kink else "standardised CUSUM"


def attributes(name: str, quantity: Quantity, calibration: str) -> dict[str, Any]:
    """Return the CF attributes of a variable, except units that follow from the data's."""
    row, kind = VARIABLES[name], quantity.kind
    template = row.long_name
    if calibration == "bootstrap" and row.bootstrap_name:
        template = row.bootstrap_name
    long_name = template.format(
        kind=kind, measure=KINDS[kind].measure or kind, score=score_name(calibration, kind)
    )
    attrs: dict[str, Any] = {"long_name": long_name}
    if isinstance(row.units, str):
        attrs["units"] = row.units
    if row.type is Type.SHAPE:
        attrs["flag_values"] = np.array(list(ChangeShape), np.int8)
        attrs["flag_meanings"] = " ".join(shape.name.lower() for shape in ChangeShape)
    if name == "flags":
        attrs["flag_masks"] = np.array(list(Flag), np.int32)
        attrs["flag_meanings"] = " ".join(map(meaning, Flag))
    return attrs
