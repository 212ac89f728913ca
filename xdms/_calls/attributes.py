"""The attributes in which a result records how it was computed."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .. import _engines
from .._input.field import Field
from .._output.results import schema
from .._shared.options import Options
from .._version import __version__
from .call import Call, has_rates


def of_any_result(options: Options, field: Field, method: str) -> dict[str, Any]:
    """Return the attributes that every result has, in types that NetCDF and Zarr can hold."""
    names: dict[str, Mapping[Hashable, Any]] = {
        "variables": field.selection.features,
        "skipped_variables": field.selection.skipped,
        "feature_dims": dict.fromkeys(
            dim for dims in field.selection.features.values() for dim in dims
        ),
    }
    attrs = {
        "xdms_version": __version__,
        "xdms_format": schema.FORMAT_VERSION,
        "method": method,
        "time_dim": str(field.time.dim),
        **{key: json.dumps([str(name) for name in value]) for key, value in names.items()},
        "boundary": np.asarray(options.boundary).item(),
        "gaps": options.gaps,
        "weighted": int(field.layout.weights is not None),
        "calibration": options.calibration,
    }
    if reasons := {str(name): reason for name, reason in field.selection.skipped.items()}:
        attrs["skipped_reasons"] = json.dumps(reasons)
    if field.time.backwards:
        attrs["time_runs"] = "backwards"
    if options.resampled:
        # Seeds can exceed what NetCDF's integers hold.
        attrs |= {"n_resamples": int(options.n_resamples), "seed": str(options.seed)}
    return attrs


def _harmonics(field: Field) -> str:
    """Return the cycles whose harmonics are fitted. A short or coarse record may have none."""
    cycles = {"year": field.time.clock.years, "day": field.time.clock.days}
    return " and ".join(name for name, times in cycles.items() if times is not None) or "none"


def _of_options(options: Options, field: Field) -> dict[str, Any]:
    """Return the attributes for the options that the comparison tests do not have."""
    attrs: dict[str, Any] = {
        "gamma": float(options.gamma),
        "combine": options.combine,
        "variance": options.variance,
        "season": "none" if options.season is None else np.asarray(options.season).item(),
        "trend": options.trend if isinstance(options.trend, str) else int(options.trend),
        "kind": options.kind,
        "engine": _engines.choose(options.engine),
    }
    if options.season == "harmonic":
        attrs["harmonics"] = _harmonics(field)
    if field.time.clock.phase is not None:
        attrs["n_seasons"] = np.unique(field.time.clock.phase).size
    if options.variance == "bartlett":
        attrs["bandwidth"] = "auto" if options.bandwidth is None else int(options.bandwidth)
    return attrs


def of_call(call: Call, method: str) -> dict[str, Any]:
    """Return the attributes of a result of "test", "segment" or "regions"."""
    field, options, context = call.field, call.options, call.context
    attrs = of_any_result(options, field, method) | _of_options(options, field)
    if call.chosen is not None:
        attrs["chosen"] = json.dumps(call.chosen)
    if has_rates(options):
        attrs["trend_per"] = call.time_units
    if field.weighted_by_area:
        attrs["weights"] = "area"
    if call.covariates:
        attrs["covariates"] = json.dumps(call.covariates.names)
    if context.control:
        attrs["control_steps"] = context.control.time.size
    if options.change.cyclic:
        attrs["cycle_days"] = float(field.time.clock.cycle_days)
    if context.members is not None:
        attrs |= {"member_dim": str(call.member_dim), "n_members": len(context.members)}
    return attrs
