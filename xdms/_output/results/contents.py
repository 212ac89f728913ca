"""Record what xdms put into a result, so that a user's later additions can be told apart."""

import json

import xarray as xr

from . import netcdf3, reading, schema

#: The attribute that holds the record, as JSON.
ATTRIBUTE = "xdms_contents"
#: What `regions` adds to its result after the record is made.
_LATER_VARIABLES = {"region"}
_LATER_ATTRIBUTES = {"series_units"}
#: All attributes of the releases that kept no record. This list is history, and does not grow.
_UNRECORDED_ATTRIBUTES = """
    xdms_version xdms_format method time_dim variables skipped_variables skipped_reasons
    feature_dims boundary gaps weighted calibration time_runs n_resamples seed gamma combine
    variance season trend kind engine bandwidth chosen covariates control_steps cycle_days
    member_dim n_members alpha min_window neighbours
"""


def recorded(result: xr.Dataset) -> xr.Dataset:
    """Return a fresh result with the names of its variables and attributes in an attribute."""
    record = {
        "variables": sorted(map(str, result.variables)),
        "attributes": sorted(set(result.attrs) - {ATTRIBUTE}),
    }
    return result.assign_attrs({ATTRIBUTE: json.dumps(record)})


def _usual_variables(result: xr.Dataset) -> set[str]:
    """Return the names that the schema allows a result without a record, and its axes."""
    prefixes = ["", *(f"{tested}_" for tested in reading.names(result, "variables"))]
    names = {prefix + name for prefix in prefixes for name in schema.VARIABLES}
    described = {name for name in names & set(result) if "long_name" in result[name].attrs}
    axes = {str(dim) for name in described for dim in result[name].dims}
    return described | axes | set(reading.PERIOD_ENDS)


def additions(result: xr.Dataset) -> list[str]:
    """Describe each variable, coordinate and attribute of a result that xdms did not write."""
    # xarray lists the coordinates that belong to no variable in an attribute of the file.
    allowed_attributes = {ATTRIBUTE, netcdf3.STAND_IN, "coordinates", *_LATER_ATTRIBUTES}
    if ATTRIBUTE in result.attrs:
        record = json.loads(result.attrs[ATTRIBUTE])
        allowed_variables = {*record["variables"], *_LATER_VARIABLES}
        allowed_attributes |= set(record["attributes"])
    else:
        allowed_variables = _usual_variables(netcdf3.restored(result))
        allowed_attributes |= set(_UNRECORDED_ATTRIBUTES.split())
    return [
        *(f"the variable {name!r}" for name in result.variables if name not in allowed_variables),
        *(f"the attribute {name!r}" for name in result.attrs if name not in allowed_attributes),
    ]
