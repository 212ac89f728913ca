"""Read and check the labelled input and the options, and return the `Call` that a method runs on.

Start at `read_call`. A new option is a field of `Options`. A new input beside the data, such as a
control run, is a field of `_FurtherArguments`.
"""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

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
from .._paper import method as paper
from .._permutation import method as permutation
from .._series.record import Context
from .._shared.options import AUTO, Options, draw_seed

#: What calibration="auto" takes for the options that the user leaves to it.
_AUTO_CHOICES = {"season": AUTO, "gaps": "keep"}
_NO_COMBINE = (
    "combine={!r} has no effect on the bootstrap, which adds up the evidence of its max and sum. "
    "Leave it out, or use calibration='permutation'."
)


class _FurtherArguments(NamedTuple):
    """The keywords of a call that are no fields of `Options`, as the user gave them."""

    weights: Any = None
    rng: Any = None
    covariates: Any = None
    control: Any = None
    member_dim: Any = None


@dataclass(frozen=True)
class Call:
    """The input and the options of one call, checked and ready for a method."""

    field: Field
    options: Options
    context: Context
    #: What the method reads: the field, followed in time by any control run, or all its members.
    layout: Layout
    #: Under calibration="auto", the value of each option that the user left to it. Else None.
    chosen: dict[str, Any] | None
    covariates: Covariates | None
    member_dim: Hashable | None

    @property
    def time_units(self) -> str:
        """The unit of time that a trend or a slope is given per, such as "year" or "step"."""
        time = self.field.time
        if _year_length(self.field, self.options):
            return "year"
        counts_steps = (np.diff(time.clock.time) == 1).all()
        return str(time.attrs.get("units") or ("step" if counts_steps else f"unit of {time.dim}"))

    @property
    def quantity(self) -> schema.Quantity:
        """The quantity that is tested for a change, from which the result's units follow."""
        kind = self.options.kind
        if self.options.change.driven and self.covariates:
            return schema.Quantity(kind, self.covariates.units[0])
        return schema.Quantity(
            kind, self.time_units if self.options.change.kink else "", self.time_units
        )


def has_rates(options: Options) -> bool:
    """Return whether the result holds a slope or a trend."""
    return options.change.kink or (options.calibration == "bootstrap" and options.change.sized)


def _year_length(field: Field, options: Options) -> float | None:
    """Return the length of a year in the units of `Clock.time`, or None if it is not known.

    If the result holds a slope or a trend, labels such as 1990, 1991, … count as years too.
    """
    if field.time.year or not has_rates(options):
        return field.time.year
    years_per_step = step_in_years(read_steps(field.dataset, field.time.dim))
    if not years_per_step:
        return None
    return usual_step(field.time.clock.time) / years_per_step


def _left_to_auto(keywords: dict[str, Any]) -> list[str]:
    """Return the names in `_AUTO_CHOICES` that the user set to "auto" or left out."""
    return [name for name in _AUTO_CHOICES if _is_auto(keywords.get(name, AUTO))]


def _without_auto(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords for `Options`, with what each "auto" stands for."""
    left_to_auto = _left_to_auto(keywords)
    if _is_auto(keywords.get("calibration")):
        choices = {name: _AUTO_CHOICES[name] for name in left_to_auto}
        return keywords | {"calibration": "bootstrap"} | choices
    # Under any other calibration, "auto" is the default of `Options`.
    return {name: value for name, value in keywords.items() if name not in left_to_auto}


def _as_python(value: Any) -> Any:
    """Return a NumPy bool or string, as the attrs of a saved result hold, in its Python type."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "bU" else value


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == AUTO


def with_engine(options: Options, layout: Layout, lazy: bool, effort: float = 1) -> Options:
    """Return the options with an engine chosen by the size of the job, unless the user chose.

    `effort` is how many times the work of one test the call will be.
    """
    # A resampled test's job is estimated from that of the paper's test.
    job = paper.job(layout.arrays, lazy)
    if options.calibration == "permutation":
        job = permutation.job(job, options)
    elif options.resampled:
        job = model.job(job, layout.n_steps, layout.n_cells, options)
    job = job._replace(numpy_seconds=effort * job.numpy_seconds)
    return replace(options, engine=_engines.settle(options.engine, job, workers_have))


def _check_keywords(given: dict[str, Any]) -> None:
    """Refuse a keyword that is no option of the test."""
    known = {field.name for field in fields(Options)} | set(_FurtherArguments._fields)
    known.remove("seed")  # the user passes rng, from which it is drawn
    if unknown := sorted(set(given) - known):
        listed = ", ".join(sorted(known))
        raise TypeError(f"{unknown[0]!r} is not an option. The test's options are {listed}.")


def _read_options(keywords: dict[str, Any], further: _FurtherArguments, method: str) -> Options:
    """Return the options, checked against each other, the method and the further inputs."""
    options = Options(**_without_auto(keywords), seed=draw_seed(further.rng))
    if options.trend != "smooth":
        options = replace(options, trend=bool(options.trend))
    if options.calibration == "bootstrap" and options.combine != Options.combine:
        warn_caller(UserWarning(_NO_COMBINE.format(options.combine)))
    inputs = ("covariates", "control", "member_dim")
    given_inputs = {name for name in inputs if getattr(further, name) is not None}
    options.check_inputs({method} | given_inputs)
    return options


def _fits_a_line(options: Options) -> bool:
    """Return whether each cell is fitted with a trend, beneath a step or a change of slope."""
    return bool(options.trend) or options.change.kink


def _options_for_reading(options: Options, has_control: bool) -> Options:
    """Return the options under which the time axis and its seasons are read."""
    # A trend is always removed from a control run, and it takes the field's seasons. So with a
    # control run, those are read as they would be under trend=True.
    for_reading = replace(options, trend=_fits_a_line(options) or has_control)
    if options.change.cyclic and options.season is None:
        return replace(for_reading, season=AUTO)
    return for_reading


def _check_field_suits_kind(field: Field, options: Options) -> None:
    """Refuse a field that cannot show the kind of change that is tested."""
    if options.change.cyclic:
        check_cycles(field.time.clock)
    if options.change.needs_field and field.layout.n_cells < 2:
        raise ValueError(f"kind={options.kind!r} needs a field. {options.change.needs_field}")


def _with_covariates(call: Call, given: Any) -> Call:
    """Return the call with the user's covariates, matched to the field's time steps."""
    covariates = read_covariates(given, call.field, _fits_a_line(call.options))
    if call.options.change.driven and len(covariates.names) > 1:
        raise ValueError(
            f"kind={call.options.kind!r} tests the link to one covariate, and got "
            f"{covariates.names}. Test one at a time. Gradual warming is allowed for in any case."
        )
    context = call.context._replace(covariates=covariates.values)
    return replace(call, covariates=covariates, context=context)


def _with_control(call: Call, given: Any) -> Call:
    """Return the call with the user's control run, which the method reads after the field."""
    field, control = call.field, read_control(given, call.field)
    return replace(
        call,
        field=replace(field, lazy=field.lazy or control.lazy, flags=field.flags | control.flags),
        layout=control.layout,
        context=call.context._replace(control=control.clock),
    )


def read_call(
    obj: xr.Dataset | xr.DataArray,
    time_dim: Hashable | None,
    feature_dim: Dims,
    method: str = "test",
    effort: float = 1,
    /,
    **given: Any,
) -> Call:
    """Return the checked `Call` for all that the user gave to "test", "segment" or "regions".

    `effort` is how many times the work of one test the call will be, which decides the engine.
    """
    _check_keywords(given)
    further = _FurtherArguments(
        **{name: given.pop(name, None) for name in _FurtherArguments._fields}
    )
    keywords = {name: _as_python(value) for name, value in given.items()}
    options = _read_options(keywords, further, method)
    is_auto = _is_auto(keywords.get("calibration"))

    for_reading = _options_for_reading(options, has_control=further.control is not None)
    field = read_field(
        obj,
        time_dim,
        feature_dim,
        further.weights,
        for_reading,
        further.member_dim,
        by_area=is_auto,
    )
    options = replace(options, season=field.time.season)
    _check_field_suits_kind(field, options)

    layout, member_rows = field.layout, None
    if further.member_dim is not None:
        field, layout, member_rows = read_members(field, further.member_dim)
    context = Context(time_unit=_year_length(field, options) or 1.0, members=member_rows)
    chosen = {name: getattr(options, name) for name in _left_to_auto(keywords)} if is_auto else None
    call = Call(
        field=field,
        options=options,
        context=context,
        layout=layout,
        chosen=chosen,
        covariates=None,
        member_dim=further.member_dim,
    )
    if further.covariates is not None:
        call = _with_covariates(call, further.covariates)
    if further.control is not None:
        call = _with_control(call, further.control)
    return replace(call, options=with_engine(options, call.layout, call.field.lazy, effort))
