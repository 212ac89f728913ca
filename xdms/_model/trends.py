"""The trend and the fitted changes, with their errors: in each cell, and in the field's mean."""

from typing import NamedTuple, Self

import numpy as np

from .._series.cells import CellSeries
from .._series.kinds.mean import Measured
from .._series.record import Record
from .._series.regression import centre, polynomials
from .._shared.qvalues import step_up
from .._shared.types import Array
from . import intervals
from .examiner import Examiner
from .intervals import Estimates, Estimator
from .patterns import Cells, Patterns
from .window import Window


class Sizing(NamedTuple):
    """Gives sizes with errors, for one record and one set of changes."""

    #: By the name of the size: "trend", and "change" if there are any changes.
    estimators: dict[str, Estimator]
    #: The log prior of a cell's memory class.
    class_prior: Array
    #: ℓ₀ of any runs of the noise, averaged over the field.
    mean_of_runs: Array | None
    #: The steps whose whole map is wrong.
    wrong: Array

    @classmethod
    def of(
        cls, window: Window, patterns: Patterns, posterior: Array, bent: Record, onsets: list[Array]
    ) -> Self:
        """`onsets` are the columns of the changes, and `bent` has the design that they are beside.

        `posterior` is the field's log P(class).
        """
        record = window.record
        nothing = np.empty((record.n, 0))
        changes = np.hstack([nothing, *onsets])
        time = (record.clock.time - record.clock.time[0])[:, None] / record.time_unit
        estimators = {}
        if record.options.change.sized:
            estimators["trend"] = Estimator(window, time, nothing, changes)
            if onsets:
                next_term = polynomials(record.time, bent.tested.degree + 1)[:, -1:]
                estimators["change"] = Estimator(window, changes, bent.tested.columns(), next_term)
        of_runs = Examiner(window).select(patterns.as_cells()).of_runs if patterns.n_runs else None
        return cls(
            estimators,
            intervals.prior_in_field(window, posterior),
            None if of_runs is None else of_runs[:1],
            np.repeat(patterns.wrong, record.bins.sizes),
        )

    def of_cells(self, series: CellSeries, cells: Measured) -> dict[str, Array]:
        """Return each size, its standard error and its p-value, as (size, cell)."""
        maps, of_runs = {}, None
        for name, estimator in self.estimators.items():
            if series.runs and of_runs is None:
                binned = Cells.of(series, estimator.record)
                of_runs = Examiner(estimator.window).select(binned).of_runs
            sizes = estimator(cells.centred, cells.observed, self.class_prior, of_runs)
            maps[f"field_{name}"] = sizes.value
            maps[f"field_{name}_stderr"] = sizes.stderr
            maps[f"field_{name}_pvalue"] = sizes.pvalue()
        return maps

    def _of_series(self, estimator: Estimator, means: Array) -> Estimates:
        # A mean has more memory than its cells, so it does not take their class.
        class_prior = intervals.memory_of(estimator.window).log_prior
        seen = np.isfinite(means.T) & ~self.wrong[:, None]
        centred = centre(np.where(seen, means.T, 0), seen, None)
        return estimator(centred, seen, class_prior, self.mean_of_runs)

    def of_means(self, means: Array) -> dict[str, Array]:
        """Return each size and its interval as (size, series), given (series, step) means."""
        variables = {}
        for name, estimator in self.estimators.items():
            sizes = self._of_series(estimator, means)
            margins = [sizes.margin(*index) for index in np.ndindex(sizes.value.shape)]
            margin = np.reshape(margins, sizes.value.shape)
            variables[f"mean_{name}"] = sizes.value
            variables[f"mean_{name}_lower"] = sizes.value - margin
            variables[f"mean_{name}_upper"] = sizes.value + margin
        return variables


def with_qvalues(maps: dict[str, Array]) -> dict[str, Array]:
    """Replace each map of p-values, which has the cells on its last axis, by one of q-values."""
    maps = dict(maps)
    for name in ("field_trend", "field_change"):
        if (pvalues := maps.pop(f"{name}_pvalue", None)) is None:
            continue
        qvalues = np.full(pvalues.shape, np.nan)
        for row in np.ndindex(pvalues.shape[:-1]):
            if (known := np.isfinite(pvalues[row])).any():
                qvalues[row][known] = step_up(pvalues[row][known] * np.count_nonzero(known))
        maps[f"{name}_qvalue"] = qvalues
    return maps
