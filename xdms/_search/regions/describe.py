"""Each region's series, and from it the exact date, the shape and the size of its change."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._null.explain import ChangeShape, Evidence
from ..._null.noise import whiten
from ..._null.scores import ask, design, score_cells
from ..._null.shapes import find_shape
from ..._null.types import Sums
from ..._null.verdict import tests_gradual
from ..._series import kinds
from ..._series.record import Record
from ..._series.regression import COLLINEAR, centre, polynomials, ratio, steps_at
from ..._series.series import usable
from ..._shared.types import Array, Block, Maps, first_peak, merge
from .search import Region, onsets

#: The exact date is sought within this many bins of the one that the cells' scores gave.
_NEAR = 2
#: The squared score that the best step on top of a curve exceeds in about 2% of drifting regions,
#: whose cells were chosen for a step.
_CLEAR_STEP = 16.0
_CURVE_LEVEL = 0.01
#: Warming that pauses, speeds up and levels off needs this degree, if there are steps enough.
_MOST_DEGREE, _STEPS_PER_DEGREE = 8, 12


class Means(NamedTuple):
    """One region's weighted means at each step, which are 0 where it has no data."""

    data: Array  # in the data's units, less any seasonal cycle
    standardised: Array
    seen: Array


def add_up(block: Block, record: Record, region_id: Array, count: int) -> Sums | None:
    """Weighted sums over each region's cells: the three of `Means`, and then of the cells' means.

    Anomalies are averaged, so that a cell that comes or goes does not move the series.
    """
    total = None
    for series in usable(block.cut(region_id[block.position] > 0), record):
        own = region_id[series.position]
        anomalies = centre(series.centred, series.observed, record.clock.phase)
        sums, levels = np.zeros((count, 3, record.n)), np.zeros((count, 2))
        for number in np.unique(own):
            weights = series.weights * (own == number)
            for row, values in enumerate((anomalies, series.values, 1.0 * series.observed)):
                sums[number - 1, row] = np.einsum("tc,c->t", values, weights)
            levels[number - 1] = (series.mean * weights).sum(), weights.sum()
        total = merge(total, Sums((sums, levels)))
    return total


def means(sums: Sums) -> list[Means]:
    return [
        Means((ratio(data, cover) + level / area) * (cover > 0), ratio(values, cover), cover > 0)
        for (data, values, cover), (level, area) in zip(*sums.arrays, strict=True)
    ]


def exact_date(series: Means, region: Region, record: Record) -> int:
    """The least-squares split, in steps."""
    question = ask(record, np.array([0, record.n, 1]))._replace(lagged=False)
    edges = record.bins.edges
    first, last = edges[np.clip([region.split - _NEAR, region.split + _NEAR], 0, edges.size - 1)]
    splits = np.arange(max(first, 1), min(last + 1, record.n))
    plan = design(question, series.seen[:, None])
    scores = score_cells(series.standardised[:, None, None], question, plan, np.ones(1))
    gains = np.maximum(region.sign * scores.signed(question, splits)[0, :, 0], 0)
    gains *= series.seen[splits]
    # In a kink or a coefficient, other changes would pull a plain fit away from the scores' date.
    exact = gains.any() and record.options.change.level
    return int(splits[first_peak(gains)] if exact else edges[region.split])


def clear_steps(series: Means, region: Region, record: Record, known: tuple[int, ...]) -> set[int]:
    """Any step at the region's date that the null model itself would take for clear, in bins."""
    values = record.bins.average(series.standardised[:, None], series.seen[:, None])[0]
    splits = find_shape(values * values.T, record.binned, 1, known).splits
    return {split for split in splits if abs(split - region.split) <= _NEAR}


def _residuals(values: Array, columns: Array) -> Array:
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def _flexible_degree(record: Record) -> int:
    binned = record.binned
    return max(kinds.CURVE, binned.degree + 1, min(_MOST_DEGREE, binned.n // _STEPS_PER_DEGREE))


def weigh_shapes(series: Means, split: int, record: Record) -> Evidence:
    """What is left of a step beside a curve, and the reverse, in noise that is an AR(1)."""
    if not tests_gradual(record):
        return Evidence(step=True, curve=False)
    bins, binned = record.bins, record.binned
    values, seen = (part[:, 0] for part in bins.average(*(x[:, None] for x in series[1:])))
    fixed = np.hstack([np.ones((binned.n, 1)), binned.columns()])[seen]
    step = bins.mean(steps_at([split], record.n))[seen]
    curve = polynomials(binned.time, _flexible_degree(record))[seen]
    rest = _residuals(values[seen], np.hstack([fixed, step, curve]))[:, None]
    spare = len(rest) - fixed.shape[1] - curve.shape[1] - 3
    if spare < 1:
        return Evidence(step=False, curve=False)
    phi = float(whiten(rest, np.ones(rest.shape, bool)).phi[0])
    # Each fitted term takes a little of the memory out of the residuals.
    phi = min(phi + (len(rest) - spare) * (1 + phi) / len(rest), 1.0)

    def squares(*columns: Array) -> float:
        table = np.hstack([values[seen, None], fixed, *columns])
        table = table[1:] - phi * table[:-1]
        return float((_residuals(table[:, 0], table[:, 1:]) ** 2).sum())

    least = squares(step, curve)
    variance = least / spare + COLLINEAR
    alone, known = squares(step), binned.degree
    curved = any(
        alone - squares(step, curve[:, :degree])
        > special.chdtri(degree - known, _CURVE_LEVEL) * variance
        for degree in (max(kinds.CURVE, known + 1), curve.shape[1])
    )
    # A flexible curve can mimic most of a step, so it is only set against one in a bent series.
    rival = curve if curved else curve[:, :2]
    return Evidence(squares(rival) - squares(step, rival) > _CLEAR_STEP * variance, curved)


def drifts(series: Means, region: Region, record: Record) -> bool:
    evidence = weigh_shapes(series, exact_date(series, region, record), record)
    return evidence.shape == ChangeShape.GRADUAL


def _penalised(series: Means, columns: Array, n: int) -> float:
    """Schwarz's criterion, with twice the penalty since the noise has memory."""
    rest = _residuals(series.data[series.seen], columns[series.seen])
    return float(rest @ rest * n ** (2 * columns.shape[1] / n))


def fit(series: Means, split: int, shape: ChangeShape, record: Record) -> Array:
    """The change that was found, fitted to the region's series with any trend and covariates."""
    question = ask(record, np.array([0, record.n, 1]))
    columns = [question.basis[:, : 1 if record.options.change.derived else None]]
    if shape != ChangeShape.GRADUAL:
        columns.append(onsets(question._replace(fixed=1), np.array([split])))
    table = np.hstack(columns)
    if shape in (ChangeShape.GRADUAL, ChangeShape.BOTH):
        degrees = range(1, _flexible_degree(record) + 1)
        tables = [np.hstack([table, polynomials(record.time, degree)]) for degree in degrees]
        table = min(tables, key=lambda own: _penalised(series, own, record.binned.n))
    fitted = table @ np.linalg.lstsq(table[series.seen], series.data[series.seen])[0]
    return np.where(series.seen, fitted, np.nan)


def shifts(block: Block, record: Record, region_id: Array, splits: Array) -> Maps | None:
    """Each cell's shift at the split of its region. The first split is for cells in none."""
    total = None
    for series in usable(block, record):
        own = splits[region_id[series.position]]
        split = int(own[0]) if (own == own[0]).all() else own
        shift = kinds.shift(series.centred, series.observed, record, 0, split, record.n)
        total = merge(total, Maps((series.position,), (shift,)))
    return total
