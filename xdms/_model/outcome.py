"""The result variables of one bootstrap test."""

from typing import Any, NamedTuple

import numpy as np

from .._paper import diagnostics as paper
from .._paper.laws import step_up
from .._paper.outcome import Scatter, finish
from .._paper.types import Cells
from .._shared.flags import LEVEL, ChangeShape, Flag
from .._shared.options import MIN_STEPS
from .._shared.types import Array, Frame, Maps, Outcome, Together
from . import dating, diagnostics, noise, power, sizes
from .dating import Change
from .design import Record
from .diagnostics import Diagnostics
from .evidence import View, log_sum, over_classes
from .patterns import Patterns
from .regression import ratio
from .resampling import Test, Verdict, log_tail, rank_first, rank_pvalue


class Field(NamedTuple):
    """All that is known of the field before any window is tested."""

    record: Record
    diagnostics: Diagnostics
    patterns: Patterns | None  # None if no cell can be tested
    sample: power.Sample

    @property
    def n_cells(self) -> int:
        return self.diagnostics.evidence.census.used


class Judged(NamedTuple):
    """One window's verdict, with what its cells show."""

    verdict: Verdict
    cells: View
    #: Rows: the evidence in each class, and the statistic. For the whole record, split and shift.
    maps: Maps | None
    profiles: Array | None

    def cell_maps(self) -> dict[str, Array]:
        """Each cell is ranked among single series of noise, and that is adjusted for their
        number.
        """
        assert self.maps is not None
        rows, classes = np.concatenate(self.maps.values, axis=1), self.cells.null.size
        evidence = over_classes(self.cells.free_posterior, rows[:classes])
        expected = np.exp(log_tail(evidence, self.verdict.of_series)) * evidence.size
        position = np.concatenate(self.maps.positions)
        order = np.lexsort((-evidence, position))  # a cell with several series has its strongest's
        kept = order[np.unique(position[order], return_index=True)[1]]
        rows, expected = rows[:, kept], expected[kept]
        found = {
            "position": position[kept],
            "cell_pvalue": np.clip(expected, 1 / self.verdict.statistic.size, 1),
            "cell_qvalue": step_up(expected),
        }
        return found | dict(zip(("statistic", "split", "shift"), rows[classes:], strict=False))

    def in_steps(self) -> Array:
        """The two profiles at each step of the window."""
        assert self.profiles is not None
        window = self.verdict.window
        steps = np.arange(window.start, window.stop)
        return np.array([np.interp(steps, window.edges[:-1], row) for row in self.profiles])

    def rests_on_memory(self, level: float = LEVEL) -> bool:
        return bool(rank_pvalue(np.array(self.verdict.doubted), self.verdict.statistic[1:]) > level)


class Finding(NamedTuple):
    change: Change
    projection: sizes.Projection


def untestable(field: Field, fitted: list[Any]) -> Outcome | None:
    failed = diagnostics.untestable(field.record, field.diagnostics)
    if failed or any(fitted):
        return failed
    values = {"n_times": field.record.n, "n_features": 0, "n_features_dropped": field.n_cells}
    fault = (
        f"No cell has enough values beyond what its design fits: it takes about {MIN_STEPS}, "
        "spread over the record. Pass a longer record, or fewer covariates or seasons."
    )
    return Outcome(values | {"flags": Flag.NO_USABLE_DATA}, fault)


def describe(
    field: Field, cells: View, frame: Frame, rest: Diagnostics | None = None
) -> dict[str, Any]:
    """What was tested, the fitted noise and the bad values, with the flags that they set."""
    record, leading = field.record, field.patterns
    assert leading is not None
    classes = np.exp(cells.free_posterior)
    memory = np.exp(cells.memory / cells.weight) * record.n / record.bins.sizes.size
    values = diagnostics.describe(record, field.diagnostics, frame, rest, memory)
    enormous, filled = field.diagnostics.set_aside
    wrong = np.repeat(leading.wrong, record.bins.sizes)
    values["flags"] |= Flag.OUTLIERS * bool(enormous.any() or wrong.any())
    values["flags"] |= Flag.FILLED_VALUES * bool(filled.any())
    if screening := field.diagnostics.screening:
        values["flags"] |= screening.flags()
        values |= screening.variables(record, frame)
    bad = np.zeros(frame.order.size, int)
    bad[frame.order[record.present]] = np.where(wrong, field.n_cells, enormous + filled)
    return values | {
        "n_bad_values": bad,
        "ar_order": 1 + int(classes[0] < 0.5),
        "n_shared_modes": leading.count,
        "long_memory": float(classes @ noise.STRENGTH[: classes.size]),
    }


def times(changes: list[Change], record: Record, frame: Frame) -> dict[str, Array]:
    """Positions on the input's time axis, for each change."""
    steps = frame.order[record.present]
    # A change just after steps that are missing everywhere may have come at any of them.
    following = frame.order[np.flatnonzero(record.present)[:-1] + 1]
    split, lower, upper, start, end = np.array([own[1:6] for own in changes], int).reshape(-1, 5).T
    return {
        "change_index": steps[split],
        "change_time": steps[split],
        "change_time_lower": following[lower - 1],
        "change_time_upper": steps[upper],
        "change_start": steps[start],
        "change_end": steps[end],
    }


def shape_flags(shape: ChangeShape, record: Record) -> Flag:
    if shape not in (ChangeShape.GRADUAL, ChangeShape.BOTH) or not record.options.change.plain:
        return Flag(0)
    return Flag.CURVED_TREND if record.seeks_step else Flag.TREND


def finding_flags(record: Record, judged: Judged, finding: Finding) -> Flag:
    verdict, (change, own) = judged.verdict, finding
    flags = Flag(0)
    if record.seeks_step and rank_first(log_sum(verdict.gradual, 0)) <= LEVEL:
        flags |= shape_flags(dating.locate(verdict.window, verdict.posterior).shape, record)
    if change.shape == ChangeShape.NONE:
        return flags
    flags |= shape_flags(change.shape, record) | Flag.MEMORY_SENSITIVE * judged.rests_on_memory()
    if record.options.change.shaped and not change.gradual:
        flags |= Flag.SEVERAL_CHANGES * dating.has_second_step(change, verdict.window, *own[:2])
    # Under a year cannot show its own seasons, whose march is a drift.
    unseen = record.clock.within_a_year and change.shape != ChangeShape.STEP
    return flags | Flag.SEASONAL_CYCLE * unseen


def _pictures(field: Field, finding: Finding, frame: Frame) -> dict[str, Array]:
    record, leading, (series, seen, rises) = field.record, field.patterns, finding.projection
    assert leading is not None
    series = ratio(series - series[seen].mean(), series[seen].std()) * (1 if rises else -1)
    fit = sizes.fitted(series, seen, record, finding.change, leading.degree)
    on_time = Scatter(frame.order[record.present], frame.order.size)
    return {"field_series": on_time(np.where(seen, series, np.nan)), "field_fit": on_time(fit)}


def conclude(
    field: Field,
    windows: list[Judged | None],
    finding: Finding,
    maps: dict[str, Array],
    shifts: Together,
    frame: Frame,
) -> Outcome:
    if failed := untestable(field, windows):
        return failed
    assert windows[0] is not None and field.patterns is not None
    record, evidence, judged = field.record, field.diagnostics.evidence, windows[0]
    verdict, profiles = judged.verdict, judged.in_steps()
    statistic, pvalue = verdict.statistic, verdict.pvalue
    dense = np.isin(np.arange(len(verdict.tested)), (Test.SUM, Test.PATTERNS))
    of_max, of_sum = (log_sum(verdict.tested[own], 0) for own in (~dense, dense))
    beyond = log_tail(statistic[0], statistic[1:]) if pvalue * statistic.size < 1.5 else 0
    values = describe(field, judged.cells, frame) | _pictures(field, finding, frame)
    values |= sizes.named(shifts, record, finding.change, field.patterns.degree, frame)
    values |= detectable(field, judged, finding.change)
    values |= {name: own[0] for name, own in times([finding.change], record, frame).items()}
    values |= {
        "pvalue": pvalue,
        "log_pvalue": min(np.log(pvalue), float(beyond)),
        "pvalue_max": rank_first(of_max),
        "pvalue_sum": rank_first(of_sum),
        "pvalue_gradual": gradual_pvalue(verdict),
        "change_shape": finding.change.shape,
        "max_statistic": maps["statistic"].max(),
        "sum_statistic": profiles[1].sum() * paper.weight_scale(evidence),
        "z_sum": ratio(of_sum[0] - of_sum[1:].mean(), of_sum[1:].std()),
        "cell_pvalue": maps["cell_pvalue"],
        "cell_qvalue": maps["cell_qvalue"],
    }
    cells = Cells(maps["position"], maps["statistic"], maps["split"].astype(int), maps["shift"])
    split = finding.change.split
    values = finish(evidence, frame, record.options, profiles, split, cells, values).values
    values["flags"] = values["flags"] & ~Flag.TREND | finding_flags(record, judged, finding)
    return Outcome(values)


def detectable(field: Field, judged: Judged, change: Change) -> dict[str, float]:
    if field.patterns is None or not field.record.options.change.plain:
        return {}
    size = power.detectable_shift(
        field.sample, field.patterns, judged.cells, judged.verdict, change
    )
    return {"detectable_shift": size}


def gradual_pvalue(verdict: Verdict) -> float:
    sought = verdict.window.shapes.gradual.any()
    return rank_first(log_sum(verdict.gradual, 0)) if sought else np.nan
