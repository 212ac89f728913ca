"""The kinds of change: what is tested for each, and its size in its own units.

| kind | tested series | what starts at the change |
| --- | --- | --- |
| mean | the values | a constant |
| variance | the sizes of their jumps | a constant |
| slope | the values | a ramp |
| coefficient | the values | the covariate |
"""

import numpy as np

from .._shared.types import Array
from .record import Record
from .regression import (
    COLLINEAR,
    best_split,
    centre,
    coefficient,
    dot,
    group_means,
    narrow,
    polynomials,
    previous,
    ratio,
    residuals,
    segments,
    standardise,
)

#: In mean jumps, or 2.8 standard deviations. A step in the mean or an outlier counts for no more.
_LARGEST_JUMP = 3.5
#: A step is one move, and an outlier or a shift that reverts is two. Variability takes more.
_FEWEST_MOVES = 3
#: What a curve and a step must explain together, in long-run variances, to be taken out.
_CLEAR_MEAN = 25.0
#: A cubic describes the slow part of most records.
CURVE = 3
#: A rough AR(1) coefficient is capped here, since the long-run variance has no bound near 1.
LARGEST_PHI = 0.9
#: Turns of fitting the seasonal cycle and the segments, each with the other taken out.
_TURNS = 20


def fluctuates(centred: Array, observed: Array) -> Array:
    """Whether each cell has any noise. In one without, the fits' leftovers would pass for it."""
    moves = (centred != previous(centred, observed)) & observed
    return moves.sum(axis=0) >= _FEWEST_MOVES


def jumpiness(values: Array, observed: Array, record: Record) -> tuple[Array, Array]:
    """The standardised size of the jump to each step, and where that is known.

    Jumps carry the variance, but hardly any of a change in the mean, whatever its shape.
    """
    paired = np.concatenate([observed[:1], observed[1:] & observed[:-1]])
    inner = narrow(paired[1:])
    jumps, phase = np.diff(values, axis=0) * inner, record.clock.select(slice(1, None)).phase

    def limit(jumps: Array) -> Array:
        return _LARGEST_JUMP * group_means(np.abs(jumps), inner, phase)

    # Steep warming adds to every jump. Its fit must not be pulled by the one jump of a step.
    tame = np.clip(jumps, -limit(jumps), limit(jumps))
    jumps -= tame - residuals(tame, inner, None, polynomials(record.time[1:], CURVE - 1))
    sizes = np.minimum(np.abs(jumps), limit(np.minimum(np.abs(jumps), limit(jumps))))
    sizes = standardise(ratio(sizes, sizes.max(axis=0), COLLINEAR), inner, phase, None)
    return np.concatenate([np.zeros_like(sizes[:1]), sizes]), paired


def squared_anomalies(centred: Array, observed: Array, record: Record) -> tuple[Array, Array]:
    """The variance about any clear change in the mean, and each step's share of it less that."""
    phase, given = record.clock.phase, record.columns()
    plain = residuals(centred * observed, observed, phase, given)
    columns = np.hstack([given, polynomials(record.time, min(CURVE, record.n // 16))])
    rest = residuals(plain, observed, phase, columns)
    after = (np.arange(record.n)[:, None] >= best_split(rest, observed)) & observed
    step = residuals(1.0 * after, observed, phase, columns)
    rest -= step * ratio(dot(step, rest), dot(step, step), COLLINEAR)
    count = observed.sum(axis=0)
    # Fitting noise would take some of its variance, and more where that is large.
    phi = np.clip(ratio(dot(rest, previous(rest, observed)), dot(rest, rest)), 0, LARGEST_PHI)
    explained = (dot(plain, plain) - dot(rest, rest)) * (1 - phi) / (1 + phi)
    clear = explained * count > _CLEAR_MEAN * dot(rest, rest)
    rest = np.where(clear, rest, plain)
    fitted = (1 if phase is None else phase.max() + 1) + given.shape[1] + clear * (CURVE + 1)
    squares = rest * rest * (count / np.maximum(count - fitted, 1))
    variance = squares.sum(axis=0) / np.where(count, count, np.nan)
    return variance, centre(squares, observed, None)


def tested(
    mean: Array, centred: Array, values: Array, observed: Array, record: Record
) -> tuple[Array, Array, Array, Array]:
    """The first four parts of a `Series` for the record's kind, given those for the mean."""
    if record.options.kind != "variance":
        return mean, centred, values, observed
    values, paired = jumpiness(values * fluctuates(centred, observed), observed, record)
    return *squared_anomalies(centred, paired, record), values, paired


def driver(record: Record, start: int, stop: int) -> Array:
    """What starts at a change within a window, on a scale that suits the scores."""
    time = record.time[start:stop]
    if record.options.change.kink:
        return (time - time[0]) * np.sqrt(time.size) / np.ptp(time)
    if record.options.change.driven:
        return record.covariates[start:stop, 0] / record.covariates.std()
    return np.ones(time.size)


def _onset(record: Record, split: Array | int, start: int = 0, stop: int | None = None) -> Array:
    """What a change of one unit at `split` adds to a series."""
    after = np.arange(record.n)[start:stop, None] >= split
    if record.options.change.kink:
        time = record.clock.time / record.time_unit
        return (time[start:stop, None] - time[split]) * after
    return after * (record.covariates[start:stop] if record.options.change.driven else 1.0)


def _fitted_too(record: Record, start: int = 0, stop: int | None = None) -> Array:
    columns = record.columns(start, stop)
    return columns[:, :0] if record.options.change.derived else columns


def shift(
    centred: Array, observed: Array, record: Record, start: int, split: Array | int, stop: int
) -> Array:
    """After minus before, within a window, net of the season, the trend and the covariates."""
    steps, columns = slice(start, stop), _fitted_too(record, start, stop)
    phase = record.clock.select(steps).phase
    onset = _onset(record, split, start, stop)
    return coefficient(onset, centred[steps], observed[steps], phase, columns)


def _means(centred: Array, observed: Array, record: Record, splits: tuple[int, ...]) -> Array:
    """Without the seasonal cycle, which would bias a segment that holds part of a year."""
    phase, parts, starts = record.clock.phase, segments(splits, record.n), [0, *splits]
    if phase is not None:
        one_cycle, centred = np.unique(phase, return_index=True)[1], centred.copy()
        for _ in range(_TURNS if splits else 1):
            cycle = group_means(centre(centred, observed, parts), observed, phase)
            centred -= (cycle - cycle[one_cycle].mean(axis=0)) * observed
    counts = np.add.reduceat(observed, starts, dtype=float)
    return np.add.reduceat(centred, starts) / np.where(counts, counts, np.nan)


def levels(
    mean: Array, centred: Array, observed: Array, record: Record, splits: tuple[int, ...]
) -> Array:
    """The mean, variance, slope or coefficient of each segment."""
    if record.options.change.level:
        return mean + _means(centred, observed, record, splits)
    slope = record.options.change.kink
    others = record.covariates if slope else polynomials(record.time, record.degree)
    onsets = _onset(record, np.array([0, *splits]))
    own = onsets - np.pad(onsets[:, 1:], ((0, 0), (0, 1)))
    return np.array(
        [
            coefficient(
                own[:, [i]],
                centred,
                observed,
                record.clock.phase,
                np.hstack([others, np.delete(own, i, axis=1)]),
            )
            for i in range(len(splits) + 1)
        ]
    )


def drift(centred: Array, observed: Array, record: Record, degree: int, others: Array) -> Array:
    """The end minus the start of each cell's polynomial, fitted together with `others`.

    The covariates go first. Fitted together, a smooth one and the curve would cancel each other.
    """
    curve, phase = polynomials(record.time, degree), record.clock.phase
    if record.covariates.size and not record.options.change.derived:
        centred = residuals(centred * observed, observed, phase, record.covariates)
    terms = [
        coefficient(
            curve[:, [i]], centred, observed, phase, np.hstack([others, np.delete(curve, i, 1)])
        )
        for i in range(degree)
    ]
    # A curve says nothing beyond a cell's own first and last values.
    ends = curve[record.n - 1 - observed[::-1].argmax(axis=0)] - curve[observed.argmax(axis=0)]
    return dot(np.nan_to_num(terms), ends.T)
