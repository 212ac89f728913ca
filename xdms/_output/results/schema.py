"""The names, types and descriptions of result variables."""

from typing import Any, NamedTuple

import numpy as np

from ..._input.field import Field
from ..._shared.flags import ChangeShape, Flag, meaning
from ..._shared.kinds import KINDS
from ..._shared.options import Options
from ..._shared.types import Spec, series_names

#: Raise this, and migrate in `reading.py`, if a saved result would no longer be read right.
FORMAT_VERSION = 1

LONG_NAMES = {
    "pvalue": "p-value for no change in the mean",
    "pvalue_short_memory": "p-value of the whole record if the noise has only short memory",
    "log_pvalue": "natural logarithm of the p-value",
    "pvalue_max": "p-value of the max test",
    "pvalue_sum": "p-value of the sum test",
    "pvalue_gradual": "p-value of the test for smooth change alone",
    "pvalue_record": "p-value of the test of the whole record",
    "detectable_shift": "step in all cells, in their standard deviations, found 4 times in 5",
    "change_shape": "shape of the change",
    "fitted_shape": "shape of the change that fits the whole record best, significant or not",
    "change_shapes": "shape of each change",
    "max_statistic": "largest {score} over cells and splits",
    "sum_statistic": "sum of squared {score}s over cells and splits",
    "evidence_threshold": "about the {score} at which a step in one cell is significant by itself",
    "statistic": "statistic of the comparison test",
    "z_sum": "standardised sum statistic",
    "change_index": "position on the input's time axis of the first step after the change",
    "change_time": "first time step after the change",
    "change_time_lower": "earliest time in the date's 95% interval, or start of a gradual change",
    "change_time_upper": "latest time in the date's 95% interval, or end of a gradual change",
    "change_start": "first time step of the change",
    "change_end": "last time step of the change",
    "change_recovery": "time by which half of a passing change has gone",
    "mean_trend": "least-squares trend of the mean over the cells",
    "mean_trend_lower": "lower end of the 95% interval of mean_trend",
    "mean_trend_upper": "upper end of the 95% interval of mean_trend",
    "mean_change": "size of the fitted change in the mean over the cells",
    "mean_change_lower": "lower end of the 95% interval of mean_change",
    "mean_change_upper": "upper end of the 95% interval of mean_change",
    "n_changes": "number of changes found",
    "n_times": "number of time steps used",
    "n_features": "number of cells used",
    "n_features_dropped": "number of cells left out because of gaps",
    "n_bad_values": "number of cells whose value was set aside as an outlier or as filled",
    "missing_code": "most common value that was set aside as a code for missing values",
    "suspect_value": "most common value that may stand for missing values, but was kept",
    "join_index": "position on the input's time axis of the first step after cells give way",
    "lag1_autocorrelation": "mean lag-1 autocorrelation of the cells, clear steps removed",
    "effective_features": "effective number of independent cells",
    "ar_order": "0 if no noise was fitted, 1 for short memory, and 2 for a slow part too",
    "n_shared_modes": "number of leading patterns that the bootstrap took from the field",
    "long_memory": "strength of the null model's slow noise, from 0 to 0.6",
    "bin_steps": "number of time steps that were averaged before resampling",
    "flags": "broken assumptions",
    "max_profile": "largest {score} over cells for a change at this step",
    "sum_profile": "sum of squared {score}s over cells for a change at this step",
    "field_series": "the field along its pattern of change, in standard deviations",
    "field_fit": "step or curve fitted to field_series",
    "rising_mean": "average over the cells that rose, less any seasonal cycle",
    "rising_fit": "change fitted to rising_mean",
    "falling_mean": "average over the cells that fell, less any seasonal cycle",
    "falling_fit": "change fitted to falling_mean",
    "overall_mean": "average over all cells, less any seasonal cycle",
    "overall_fit": "change fitted to overall_mean",
    "timing_mean": "delay of each year's seasonal cycle, over the cells that changed",
    "timing_fit": "change fitted to timing_mean",
    "strength_mean": "size of the correlation with the pattern, over all cells",
    "strength_fit": "change fitted to strength_mean",
    "cell_std": "standard deviation of the cell about any seasonal cycle, trend and covariates",
    "cell_statistic": "largest {score} of the cell",
    "cell_pvalue": "p-value of the cell, adjusted for the family-wise error over all cells",
    "cell_qvalue": "false discovery rate at which the cell is significant",
    "cell_change_index": "position on the time axis of the first step after the cell's change",
    "cell_shift": "mean after the change minus mean before",
    "field_shift": "mean after the field's change minus mean before",
    "field_drift": "mean at the end of the fitted curve minus mean at its start",
    "field_trend": "least-squares trend of the cell",
    "field_trend_stderr": "standard error of field_trend",
    "field_trend_qvalue": "false discovery rate at which the cell's trend is significant",
    "field_change": "size of the field's fitted change in the cell",
    "field_change_stderr": "standard error of field_change",
    "field_change_qvalue": "false discovery rate at which field_change is significant",
    "member_agreement": "share of the members whose shift has the sign of the ensemble's",
    "correlation_before": "correlation with the pattern concerned, before the change",
    "correlation_after": "correlation with the pattern concerned, after the change",
    "timing_shift": "delay of the seasonal cycle after the change, negative if it comes earlier",
    "segment_mean": "mean between changes",
    "segment_start": "first time step of the segment",
    "segment_end": "last time step of the segment",
    "n_regions": "number of regions found",
    "pvalue_any": "p-value of the strongest region, significant or not",
    "region_id": "number of the region that the cell lies in, or 0",
    "region_variable": "variable that the region lies in",
    "n_cells": "number of cells in the region",
    "shift": "mean after the region's change minus mean before",
    "memory_sensitive": "1 if the region would not be significant under more memory",
    "region_mean": "average over the region, less any seasonal cycle",
    "region_fit": "step or curve fitted to region_mean",
}
#: The variables that have another meaning under the bootstrap.
_BOOTSTRAP_LONG_NAMES = {
    "pvalue_max": "p-value of the max tests of the cells and of their residuals on any patterns",
    "pvalue_sum": "p-value of the sum test together with the max test of any patterns",
    "z_sum": "log evidence behind pvalue_sum, standardised by that of the resamples",
}
#: The maps that describe a change besides its shift, with their units.
DETAILS = {
    "member_agreement": "1",
    "correlation_before": "1",
    "correlation_after": "1",
    "timing_shift": "d",
}
#: Each variable of the input has its own.
SERIES = series_names(tuple(name for kind in KINDS.values() for name in kind.series))
MEAN_TREND = ("mean_trend", "mean_trend_lower", "mean_trend_upper")
MEAN_CHANGE = ("mean_change", "mean_change_lower", "mean_change_upper")
FIELD_TREND = ("field_trend", "field_trend_stderr", "field_trend_qvalue")
FIELD_CHANGE = ("field_change", "field_change_stderr", "field_change_qvalue")
OF_TREND, OF_CHANGE = MEAN_TREND + FIELD_TREND, MEAN_CHANGE + FIELD_CHANGE
#: Numbers of which each variable of the input has its own.
PER_VARIABLE = MEAN_TREND + MEAN_CHANGE
PER_CELL = tuple(
    name
    for name in LONG_NAMES
    if name.startswith("cell_")
    or name in ("field_shift", "field_drift", "segment_mean", "region_id", *DETAILS)
    or name in FIELD_TREND + FIELD_CHANGE
)
PER_STEP: tuple[str, ...] = (
    "max_profile",
    "sum_profile",
    "field_series",
    "field_fit",
    "region_mean",
    "region_fit",
)
PER_STEP += ("n_bad_values",)
#: When a change came.
DATES = (
    "change_index",
    "change_time",
    "change_time_lower",
    "change_time_upper",
    "change_start",
    "change_end",
)
TIMES = (*DATES[1:], "segment_start", "segment_end")
IN_DATA_UNITS = ("field_drift", "field_shift", "cell_shift", "segment_mean", "shift", "cell_std")
SHAPES = ("change_shape", "change_shapes", "fitted_shape")
COUNTS = ("n_times", "n_features", "n_features_dropped", "flags")
NOISE = ("ar_order", "n_shared_modes")
#: What the cautions about the values quote. Each is NaN if there is nothing to report.
SCREENING = ("missing_code", "suspect_value", "join_index")
PROFILES = ("max_profile", "sum_profile")

TEST = (
    *(
        "pvalue",
        "log_pvalue",
        "pvalue_max",
        "pvalue_sum",
        "max_statistic",
        "sum_statistic",
        "z_sum",
    ),
    *("change_index", "lag1_autocorrelation", "effective_features", *COUNTS, *PROFILES),
    *("cell_statistic", "cell_pvalue", "cell_qvalue", "cell_change_index", "cell_shift"),
    "field_shift",
)


class Quantity(NamedTuple):
    """What may have changed."""

    kind: str = "mean"
    #: The units of time for a slope, and those of the covariate for a coefficient.
    per: str = ""
    #: The units of time for a trend.
    time_units: str = ""

    def units_of(self, name: str, of_data: str) -> str | None:
        """Return the units of a result variable, given those of the data, if it has any."""
        if name.endswith("_qvalue"):
            return None
        if name in OF_TREND:
            return Quantity("slope", self.time_units).units(of_data)
        return self.units(of_data) if name in IN_DATA_UNITS + OF_CHANGE else None

    def units(self, own: str) -> str:
        """Given those of the data."""
        form = KINDS[self.kind].units
        if "^" in form:
            return own if own.strip() in ("", "1") else form.format(own=_grouped(own))
        if "/" in form and self.per not in ("", "1"):
            return form.format(own=own.strip() or 1, per=_grouped(self.per))
        return own if "{own}" in form else form

    @property
    def of_series(self) -> "Quantity":
        """What is drawn over time. A slope or a link shows in the values themselves."""
        return Quantity() if KINDS[self.kind].kink or KINDS[self.kind].driven else self


def _grouped(units: str) -> str:
    return units if units.replace("_", "").isalpha() else f"({units})"


MEAN = Quantity()


def of_null(options: Options) -> tuple[str, ...]:
    """The variables that describe a resampling's null model, and the shape that it tells."""
    if options.calibration != "bootstrap":
        return NOISE if options.resampled else ()
    shape = ("pvalue_gradual", "change_shape", "fitted_shape") if options.change.shaped else ()
    power = ("detectable_shift", "cell_std") if options.change.plain else ()
    noise = (*NOISE, "long_memory", "bin_steps")
    return ("pvalue_short_memory", *noise, "n_bad_values", *SCREENING, *shape, *power)


def of_test(options: Options) -> tuple[str, ...]:
    names = (*TEST, *of_null(options), *(DATES[2:] if options.calibration == "bootstrap" else ()))
    if options.calibration == "bootstrap":
        names += ("evidence_threshold",)
    if options.calibration == "bootstrap" and options.change.sized:
        names += OF_TREND + OF_CHANGE
    if "change_shape" not in names:
        return names
    drifts = not options.trend or options.change.derived  # else the drift has been removed
    return (*names, "change_recovery", "field_series", "field_fit", *["field_drift"] * drifts)


def spec(name: str, field: Field) -> Spec:
    if name == "region_id":
        return Spec(np.int32, (field.layout.n_cells,), fill=0)
    if name in PER_CELL:
        return Spec(shape=(field.layout.n_cells,))
    if name in PER_VARIABLE:
        return Spec(shape=(len(field.layout.cell_shapes),))
    if name in SERIES:
        return Spec(shape=(len(field.layout.cell_shapes), field.layout.n_steps))
    if name == "n_bad_values":
        return Spec(np.int32, (field.layout.n_steps,), fill=0)
    if name in PER_STEP:
        return Spec(shape=(field.layout.n_steps,))
    if name in (
        *COUNTS,
        *NOISE,
        "n_changes",
        "bin_steps",
        "n_regions",
        "n_cells",
        "memory_sensitive",
    ):
        return Spec(np.int32 if name == "flags" else np.int64, fill=0)
    if name in SHAPES:
        return Spec(np.int8, fill=ChangeShape.NONE)
    # An entry of a batch may have no result, and an integer cannot be NaN.
    if (name == "change_index" or name in TIMES) and not field.selection.batch:
        return Spec(np.int64, fill=0)
    return Spec()


def score_name(calibration: str, kind: str) -> str:
    """Return the name of the score that measures a cell's evidence for a change at one date."""
    if calibration == "bootstrap":
        return "likelihood-ratio z-score"
    return "least-squares z-score" if KINDS[kind].kink else "standardised CUSUM"


def attributes(
    name: str, quantity: Quantity = MEAN, calibration: str = "asymptotic"
) -> dict[str, Any]:
    long_names = LONG_NAMES | _BOOTSTRAP_LONG_NAMES if calibration == "bootstrap" else LONG_NAMES
    long_name = long_names[name].format(score=score_name(calibration, quantity.kind))
    attrs: dict[str, Any] = {"long_name": long_name}
    if name == "pvalue" or name in IN_DATA_UNITS:
        measure = (name != "pvalue" and KINDS[quantity.kind].measure) or quantity.kind
        attrs["long_name"] = LONG_NAMES[name].replace("mean", measure)
    if name in DETAILS:
        attrs["units"] = DETAILS[name]
    if name in ("timing_mean", "timing_fit"):
        attrs["units"] = DETAILS["timing_shift"]
    if name in SHAPES:
        attrs["flag_values"] = np.array(list(ChangeShape), np.int8)
        attrs["flag_meanings"] = " ".join(shape.name.lower() for shape in ChangeShape)
    if name == "flags":
        attrs["flag_masks"] = np.array(list(Flag), np.int32)
        attrs["flag_meanings"] = " ".join(map(meaning, Flag))
    return attrs
