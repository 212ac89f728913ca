"""Fit the series of a tile in one window, and add up their evidence.

A field is seen in up to three *views*: its cells, its patterns, and the cells' residuals (see "The
field" in docs/model.md). A view's series come in as `Cells`. Their part in the window is
`Selected`, and what they add up to is a `View`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._series.regression import centre, narrow, ratio
from .._series.robust import Binned
from .._shared.types import Array, first_peak, merge
from . import noise
from .engine_numpy import RatioSums
from .evidence import Dependence, LikelihoodSums, View, spectrum_chances
from .fitter import Fitted, Fitter
from .likelihood import PENALTY, Fit, of_all_members, of_control, squared_scores
from .noise import Memory
from .patterns import Cells
from .window import Window


class Selected(NamedTuple):
    """The part of some series that lies in a window."""

    series: Binned
    #: What shows how alike the series are: a control run, or else the series themselves.
    for_dependence: Binned
    #: (series, class, fast part): ℓ₀ of any control run, or of an ensemble's departures.
    of_runs: Array | None


class CellEvidence(NamedTuple):
    """What each cell shows by itself."""

    #: (class, cell): log Σ prior(s) · exp ℓ(s).
    evidence: Array
    #: (cell): the z-score at the cell's best date, and that date as a bin of the window.
    statistic: Array
    split: Array
    #: (bin): the largest of the cells' squared z-scores at each date, and their weighted sum.
    max_profile: Array
    sum_profile: Array


class Examined(NamedTuple):
    """What some cells show in one window."""

    #: For each view that was given. It is None if none of its series has enough values.
    views: list[View | None]
    #: Of the first view, if it was asked for.
    cells: CellEvidence | None


class _ViewFits(NamedTuple):
    #: The number of a view, those of some of its cells, and their fit under each memory.
    view: int
    cells: Array
    fits: list[Fit]


class _ViewSoFar(NamedTuple):
    """What the cells of one view have added up to so far."""

    #: (cell): its weight, or 0 if it has not been fitted.
    weights: Array
    #: Under the window's memory, and then under short memory if that was asked for.
    by_memory: list[LikelihoodSums | None]

    def as_view(self, cells: Cells, selected: Selected) -> View | None:
        """Return the finished view, or None if no cell had enough values."""
        sums, *under_short_memory = self.by_memory
        if sums is None:
            return None
        dependence = Dependence.of(selected.series, selected.for_dependence, self.weights)
        short_sums = under_short_memory[0] if under_short_memory else None
        return View(sums, dependence, short_sums, cells.runs_are_alike)


def side_by_side(series: Sequence[Binned]) -> Binned:
    """Join several sets of series into one."""
    return Binned(*map(np.hstack, zip(*series, strict=True)))


class Examiner:
    """Gathers the evidence of tile after tile in one window."""

    def __init__(self, window: Window, n_cells: int = 1, short_memory: bool = False) -> None:
        """`n_cells` is the field's. With `short_memory`, each `View` has those sums too."""
        self.window = window
        self.memories = (window.memory, window.short_memory) if short_memory else (window.memory,)
        self._fit = Fitter(window, self.memories)
        self._prior_of_cell = np.exp(window.prior_of_cells(n_cells)) * window.shapes.tested

    def select(self, cells: Cells) -> Selected:
        """Return the window's part of some series, with what their runs say of the noise."""
        window, control = self.window, self.window.record.control
        series = window.select(cells.series)
        values = centre(series.values, narrow(series.observed), None)
        varies = np.abs(values).max(axis=0) > 1e-9
        observed = series.observed if varies.all() else series.observed & varies
        series = Binned(values, observed, series.trust)
        if not cells.runs:
            return Selected(series, series, None)

        if control is None:
            for_dependence, runs, design = (
                series,
                [window.select(run) for run in cells.runs],
                window.design,
            )
            # M departures from their mean have M − 1 degrees of freedom.
            share = 1 - 1 / len(cells.runs)
        else:
            everything = np.ones(control.bins.sizes.size, bool)
            run_window = Window.of(control, everything, group_size=window.group_size)
            for_dependence = run_window.select(cells.runs[0])
            runs, design, share = [for_dependence], run_window.design, 1.0
        if not cells.runs_are_alike:
            shape = (values.shape[1], len(noise.CLASS_PRIOR), len(noise.FAST))
            return Selected(series, for_dependence, np.zeros(shape))
        total = np.sum([of_control(run, design, window.n_bins) for run in runs], axis=0)
        return Selected(series, for_dependence, share * total)

    def _spread_of_members(
        self, views: list[Cells], series: Binned, of_runs: Array | None
    ) -> list[Array]:
        """Return the mean `squared_scores` of the members' departures, under each memory."""
        window, n_series = self.window, series.trust.size
        sums = [np.zeros((m.n_classes, n_series, window.shapes.count)) for m in self.memories]
        count = np.zeros((n_series, 1))
        for runs in zip(*(view.runs for view in views), strict=True):
            member = side_by_side([self.select(Cells(run)).series for run in runs])
            for numbers, fits in self._fit(member._replace(trust=series.trust), of_runs):
                count[numbers] += 1
                for total, fit in zip(sums, fits, strict=True):
                    total[:, numbers] += squared_scores(fit, window)
        return [np.where(count > 0, ratio(total, count), 1) for total in sums]

    def fits(
        self, views: list[Cells], series: Binned, of_runs: Array | None, signed: bool = False
    ) -> Iterator[Fitted]:
        """Fit the views' `series`, which `select` has given and which stand side by side."""
        if self.window.record.members is None or not views[0].runs:
            yield from self._fit(series, of_runs, signed)
            return
        spreads = self._spread_of_members(views, series, of_runs)
        for numbers, fits in self._fit(series, of_runs, signed):
            pairs = zip(fits, spreads, strict=True)
            shared = [of_all_members(fit, spread[:, numbers], self.window) for fit, spread in pairs]
            yield Fitted(numbers, shared)

    def _added_up(self, fit: Fit, weights: Array, max_weights: Array) -> RatioSums:
        """Return the sums of a fit's ℓ(s) over its series, and over the shapes."""
        n_classes, n_series, n_shapes = fit.log_ratio.shape
        weighted, positive, over_series = np.empty((3, n_classes, n_shapes))
        sums = RatioSums(weighted, positive, over_series, np.empty((n_classes, n_series)))
        self.window.engine.add_up(fit.log_ratio, weights, max_weights, self._prior_of_cell, sums)
        return sums

    def _sums(
        self, memory: Memory, fit: Fit, ratios: RatioSums, weights: Array, max_weights: Array
    ) -> LikelihoodSums:
        """Return all that a view keeps of a fit."""
        # f(lowest frequency) / mean f is the number of bins that are worth one independent bin.
        spectra = noise.spectra_of(memory.classes, self.window.n_bins, self.window.n_bins)
        log_persistence = np.log(spectra[:, 0] / spectra.mean(axis=1))
        if_changed = fit.by_spectrum_if_changed + memory.log_prior[:, None, None]
        likeliest = if_changed.reshape(-1, weights.size).argmax(axis=0)
        return LikelihoodSums(
            memory,
            weight=weights.sum(),
            count=max_weights.sum(),
            null=(fit.null - fit.null[0]) @ weights,
            log_ratio=ratios.weighted,
            positive_log_ratio=ratios.positive,
            log_mixture=ratios.over_series,
            spectrum_chances=spectrum_chances(memory, fit.by_spectrum, weights),
            log_persistence=log_persistence[likeliest] @ weights,
        )

    def _no_evidence(self, n_cells: int) -> CellEvidence:
        """Return the table before any cell is entered. A cell that is too short stays so."""
        n_bins = self.window.n_bins
        return CellEvidence(
            evidence=np.full((self.window.memory.n_classes, n_cells), -PENALTY),
            statistic=np.zeros(n_cells),
            split=np.full(n_cells, n_bins // 2),
            max_profile=np.zeros(n_bins),
            sum_profile=np.zeros(n_bins),
        )

    def _enter(
        self,
        table: CellEvidence,
        cells: Array,
        fit: Fit,
        ratios: RatioSums,
        weights: Array,
        seen: Array,
    ) -> None:
        """Enter what some `cells` show in the `table`. `seen` is their (bin, cell) mask."""
        shapes = self.window.shapes
        dated = np.flatnonzero(shapes.dated)
        dates = shapes.start[dated]
        null = fit.null + self.window.memory.log_prior[:, None]
        # z² is twice the gain of a step, where the cell takes its best class with and without it.
        offsets = null - null.max(axis=0) + PENALTY
        gains = np.zeros((cells.size, dates.size))
        for log_ratio, offset in zip(fit.log_ratio, offsets, strict=True):
            np.maximum(gains, log_ratio[:, dated[0] : dated[-1] + 1] + offset[:, None], out=gains)
        squares = 2 * gains
        table.evidence[:, cells] = ratios.over_shapes
        table.statistic[cells] = np.sqrt(squares.max(axis=1))
        table.split[cells] = dates[first_peak(squares.T * seen[dates])]
        table.max_profile[dates] = np.maximum(table.max_profile[dates], squares.max(axis=0))
        table.sum_profile[dates] += weights @ squares

    def _fits_of_views(self, views: list[Cells], selected: list[Selected]) -> Iterator[_ViewFits]:
        """Fit all views together, and yield the fits of a few cells of one view at a time."""
        series = side_by_side([view.series for view in selected])
        of_runs = [view.of_runs for view in selected if view.of_runs is not None]
        for numbers, fits in self.fits(views, series, np.vstack(of_runs) if of_runs else None):
            view_of, cell_of = np.divmod(numbers, views[0].series.trust.size)
            for view in range(len(views)):
                if (in_view := view_of == view).any():
                    yield _ViewFits(view, cell_of[in_view], [fit.take(in_view) for fit in fits])

    def __call__(
        self,
        views: list[Cells],
        weights: Array,
        max_weights: Array | None = None,
        maps: bool = False,
    ) -> Examined:
        """Examine some views of the same cells, which share the work that their gaps take.

        `max_weights` are the series' prior weights in the max. `maps` asks for each cell's
        evidence.
        """
        n_cells, selected = weights.size, [self.select(view) for view in views]
        max_weights = np.ones(n_cells) if max_weights is None else max_weights
        table = self._no_evidence(n_cells) if maps else None
        so_far = [_ViewSoFar(np.zeros(n_cells), [None] * len(self.memories)) for _ in views]

        for view, cells, fits in self._fits_of_views(views, selected):
            of_view, of_cells = so_far[view], weights[cells]
            of_view.weights[cells] = of_cells
            for number, (memory, fit) in enumerate(zip(self.memories, fits, strict=True)):
                ratios = self._added_up(fit, of_cells, max_weights[cells])
                sums = self._sums(memory, fit, ratios, of_cells, max_weights[cells])
                of_view.by_memory[number] = merge(of_view.by_memory[number], sums)
                # The table is of the cells, which come first, under the window's own memory.
                if table is not None and view == 0 and number == 0:
                    seen = selected[0].series.observed[:, cells]
                    self._enter(table, cells, fit, ratios, of_cells, seen)
        finished = [
            of_view.as_view(given, in_window)
            for of_view, given, in_window in zip(so_far, views, selected, strict=True)
        ]
        return Examined(finished, table)

    def of_series(self, cells: Cells, max_weights: Array | None = None) -> View | None:
        """Return the view of a few series of equal weight, such as the field's patterns."""
        return self([cells], np.ones(cells.series.trust.size), max_weights).views[0]
