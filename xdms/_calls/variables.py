"""Which variables each call returns. `_output/results/schema.py` says what each one is."""

from .._output.results import schema
from .._shared.options import Options
from .._shared.types import series_names
from .call import Call

_COUNTS = ("n_times", "n_features", "n_features_dropped", "flags")
_DIAGNOSTICS = ("lag1_autocorrelation", "effective_features")
_NOISE = ("ar_order", "n_shared_modes")
_BAD_VALUES = ("n_bad_values", *schema.SCREENING)

OF_COMPARISON_TEST = ("pvalue", "log_pvalue", "statistic", *_DIAGNOSTICS, *_COUNTS)


def _has_shapes(options: Options) -> bool:
    """Return whether the result tells a step from a gradual change."""
    return options.calibration == "bootstrap" and options.change.shaped


def has_sizes(options: Options) -> bool:
    """Return whether the result has the trend and the change of the mean, with their intervals."""
    return options.calibration == "bootstrap" and options.change.sized


def _detail_maps(call: Call) -> list[str]:
    """Return the maps that describe a change besides its shift."""
    names = list(call.options.change.details)
    if call.member_dim is not None:
        names.append("member_agreement")
    return names


def _of_resampling(options: Options) -> list[str]:
    """Return what resampling tells of the whole record, in both `test` and `segment`."""
    if not options.resampled:
        return []
    if options.calibration == "permutation":
        return [*_NOISE]
    names = ["pvalue_short_memory", *_NOISE, "long_memory", "bin_steps", *_BAD_VALUES]
    if options.change.shaped:
        names += ["pvalue_gradual", "change_shape", "fitted_shape"]
    if options.change.plain:
        names += ["detectable_shift", "cell_std"]
    return names


def of_test(call: Call, with_series: bool) -> list[str]:
    """Return the variables that a method computes for `test`. The call adds `change_time`."""
    options = call.options
    names = ["pvalue", "log_pvalue", "pvalue_max", "pvalue_sum"]
    names += ["max_statistic", "sum_statistic", "z_sum", "change_index"]
    names += [*_DIAGNOSTICS, *_COUNTS, *schema.PROFILES]
    names += ["cell_statistic", "cell_pvalue", "cell_qvalue", "cell_change_index", "cell_shift"]
    names += ["field_shift", *_of_resampling(options), *_detail_maps(call)]
    if options.calibration == "bootstrap":
        names += [*schema.DATE_RANGES, "evidence_threshold"]
    if has_sizes(options):
        names += [*schema.MEAN_TREND, *schema.FIELD_TREND]
        names += [*schema.MEAN_CHANGE, *schema.FIELD_CHANGE]
    if _has_shapes(options):
        names += ["change_recovery", "field_series", "field_fit"]
        if not options.trend or options.change.derived:  # else the drift has been removed
            names.append("field_drift")
    if with_series:
        names += series_names(options.change.series)
    return names


def along_changes(call: Call) -> list[str]:
    """Return the variables that `segment` has for each change."""
    names = [*schema.DATES]
    if _has_shapes(call.options):
        names.append("change_shapes")
    names += ["pvalue", "cell_shift", "cell_pvalue", "cell_qvalue", *_detail_maps(call)]
    if has_sizes(call.options):
        names += [*schema.MEAN_CHANGE, *schema.FIELD_CHANGE]
    if _has_shapes(call.options):
        names.append("change_recovery")
    return names


#: The variables that `segment` has for each stretch between changes.
ALONG_SEGMENTS = ("segment_start", "segment_end", "segment_mean")


def of_segmented_record(call: Call) -> list[str]:
    """Return the variables that `segment` has once, for the whole record."""
    options = call.options
    names = ["n_changes", *_DIAGNOSTICS, *_COUNTS, *schema.PROFILES, *_of_resampling(options)]
    names += series_names(options.change.series)
    if options.calibration == "bootstrap":
        names.append("pvalue_record")
    if has_sizes(options):
        names += [*schema.MEAN_TREND, *schema.FIELD_TREND]
    return names


def along_regions(call: Call) -> list[str]:
    """Return the variables that `regions` has for each region. The call adds `region_variable`."""
    names = ["pvalue", *schema.DATES]
    if call.options.change.shaped:
        names.append("change_shape")
    names += ["n_cells", "shift", "memory_sensitive", "region_mean", "region_fit"]
    if has_sizes(call.options):
        names += [*schema.MEAN_TREND, *schema.MEAN_CHANGE]
    if _has_shapes(call.options):
        names.append("change_recovery")
    return names


def of_field_with_regions(call: Call) -> list[str]:
    """Return the variables that `regions` has once, for the whole field."""
    names = ["n_regions", "pvalue_any", "region_id", "cell_shift", *_COUNTS, *_NOISE]
    names += [*_DIAGNOSTICS, "bin_steps", *_detail_maps(call), "overall_mean", "overall_fit"]
    if call.options.calibration == "bootstrap":
        names += ["long_memory", *_BAD_VALUES, "pvalue_record", "pvalue_short_memory"]
    if has_sizes(call.options):
        names += schema.FIELD_TREND
    return names
