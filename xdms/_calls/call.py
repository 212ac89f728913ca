"""What every call starts from: the labelled input and the options, read and checked."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from .. import _engines
from .._execute import warn_caller, workers_have
from .._execute.layout import Layout
from .._input.cf.calendar import usual_step
from .._input.control import read_control
from .._input.covariates import Covariates, read_covariates
from .._input.field import Dims, Field, read_field
from .._input.members import read_members
from .._input.seasons import check_cycles
from .._input.steps import read_steps, step_in_years
from .._model import method as model
from .._output.results import schema
from .._output.results.building import dms_settings
from .._paper import method as paper
from .._permutation import method as permutation
from .._series.record import Context
from .._shared.options import AUTO, Options, draw_seed

_NOT_IN_OPTIONS = ("weights", "rng", "covariates", "control", "member_dim")
_NO_COMBINE = (
    "combine={!r} has no effect on the bootstrap, which adds up the evidence of its max and sum. "
    "Leave it out, or use calibration='permutation'."
)


@dataclass(frozen=True)
class Call:
    field: Field
    options: Options
    context: Context
    #: What the method reads: the field, followed in time by any control run, or all its members.
    layout: Layout
    #: What calibration="auto" chose, if it was asked to.
    chosen: dict[str, Any] | None
    covariates: Covariates | None
    member_dim: Hashable | None

    def attrs(self, method: str) -> dict[str, Any]:
        attrs = dms_settings(self.options, self.field, method)
        if self.chosen is not None:
            attrs["chosen"] = json.dumps(self.chosen)
        if _has_rates(self.options):
            attrs["trend_per"] = self.time_units
        if self.field.weighted_by_area:
            attrs["weights"] = "area"
        if self.covariates:
            attrs["covariates"] = json.dumps(self.covariates.names)
        if self.context.control:
            attrs["control_steps"] = self.context.control.time.size
        if self.options.change.cyclic:
            attrs["cycle_days"] = float(self.field.time.clock.cycle_days)
        if self.context.members is not None:
            attrs |= {"member_dim": str(self.member_dim), "n_members": len(self.context.members)}
        return attrs

    @property
    def details(self) -> tuple[str, ...]:
        return self.options.change.details + ("member_agreement",) * (self.member_dim is not None)

    @property
    def time_units(self) -> str:
        """What a trend or a slope is given per."""
        time = self.field.time
        if _year(self.field, self.options):
            return "year"
        counted = (np.diff(time.clock.time) == 1).all()
        return str(time.attrs.get("units") or ("step" if counted else f"unit of {time.dim}"))

    @property
    def quantity(self) -> schema.Quantity:
        kind = self.options.kind
        if self.options.change.driven and self.covariates:
            return schema.Quantity(kind, self.covariates.units[0])
        return schema.Quantity(
            kind, self.time_units if self.options.change.kink else "", self.time_units
        )


def _has_rates(options: Options) -> bool:
    """Return whether the result holds a slope or a trend."""
    return options.change.kink or (options.calibration == "bootstrap" and options.change.sized)


def _year(field: Field, options: Options) -> float | None:
    """Return the length of a year in the clock's numbers. For a rate, bare years count too."""
    if field.time.year or not _has_rates(options):
        return field.time.year
    step = step_in_years(read_steps(field.dataset, field.time.dim))
    return step and usual_step(field.time.clock.time) / step


def _resolve(settings: dict[str, Any]) -> tuple[dict[str, Any], list[str] | None]:
    """Fill in what "auto" stands for. Also returns the options that calibration="auto" chose."""
    left = [name for name in ("season", "gaps") if _is_auto(settings.get(name, AUTO))]
    if _is_auto(settings.get("calibration")):
        chosen = {"season": AUTO, "gaps": "keep"}
        return settings | {"calibration": "bootstrap"} | {k: chosen[k] for k in left}, left
    return {name: value for name, value in settings.items() if name not in left}, None


def _plain(value: Any) -> Any:
    """A NumPy scalar, as the attrs of a saved result give them, in its Python type."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "bU" else value


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == AUTO


def with_engine(options: Options, layout: Layout, lazy: bool, effort: float = 1) -> Options:
    """Choose the engine by the size of the job, unless the user has."""
    job = paper.job(layout.arrays, lazy)
    if options.calibration == "permutation":
        job = permutation.job(job, options)
    elif options.resampled:
        job = model.job(job, layout.n_steps, layout.n_cells, options)
    job = job._replace(numpy_seconds=effort * job.numpy_seconds)
    return replace(options, engine=_engines.settle(options.engine, job, workers_have))


def read_call(
    obj: xr.Dataset | xr.DataArray,
    time_dim: Hashable | None,
    feature_dim: Dims,
    method: str = "test",
    effort: float = 1,
    /,
    **given: Any,
) -> Call:
    """`effort` is how many times the work of one test the call will be."""
    known = {field.name for field in fields(Options)} - {"seed"} | {*_NOT_IN_OPTIONS}
    if unknown := sorted(set(given) - known):
        listed = ", ".join(sorted(known))
        raise TypeError(f"{unknown[0]!r} is not an option. The test's options are {listed}.")
    weights, rng, drivers, run, member_dim = (given.pop(name, None) for name in _NOT_IN_OPTIONS)
    settings, left = _resolve({name: _plain(value) for name, value in given.items()})
    options = Options(**settings, seed=draw_seed(rng))
    if options.trend != "smooth":
        options = replace(options, trend=bool(options.trend))
    if options.calibration == "bootstrap" and options.combine != Options.combine:
        warn_caller(UserWarning(_NO_COMBINE.format(options.combine)))
    brought = {"covariates": drivers, "control": run, "member_dim": member_dim}
    options.check_inputs({method, *(name for name, own in brought.items() if own is not None)})
    sloped = bool(options.trend) or options.change.kink
    # A control run loses its drift, so its seasons, which are the field's, must bear a trend.
    reading = replace(options, trend=sloped or run is not None)
    if options.change.cyclic and options.season is None:
        reading = replace(reading, season=AUTO)
    field = read_field(
        obj, time_dim, feature_dim, weights, reading, member_dim, by_area=left is not None
    )
    options = replace(options, season=field.time.season)
    if options.change.cyclic:
        check_cycles(field.time.clock)
    if options.change.needs_field and field.layout.n_cells < 2:
        raise ValueError(f"kind={options.kind!r} needs a field. {options.change.needs_field}")

    covariates, layout, rows = None, field.layout, None
    if member_dim is not None:
        field, layout, rows = read_members(field, member_dim)
    context = Context(time_unit=_year(field, options) or 1.0, members=rows)
    if drivers is not None:
        covariates = read_covariates(drivers, field, sloped)
        context = context._replace(covariates=covariates.values)
        if options.change.driven and covariates.names[1:]:
            raise ValueError(
                f"kind={options.kind!r} tests the link to one covariate, and got "
                f"{covariates.names}. Test one at a time. Gradual warming is allowed for in any "
                "case."
            )
    if run is not None:
        control = read_control(run, field)
        layout, context = control.layout, context._replace(control=control.clock)
        field = replace(field, lazy=field.lazy or control.lazy, flags=field.flags | control.flags)
    chosen = None if left is None else {name: getattr(options, name) for name in left}
    options = with_engine(options, layout, field.lazy, effort)
    return Call(field, options, context, layout, chosen, covariates, member_dim)
