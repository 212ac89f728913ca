"""Whether the field changed, and when."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._paper.outcome import locate
from .._series.record import Record
from .._series.series import is_testable
from .._series.survey import Survey
from .._shared.types import Array, first_peak
from . import ranks
from .noise import Noise
from .scores import ask
from .shapes import Shape, plain_shape
from .types import Question, Scores

#: The level at which a result is put in words, and so at which it is looked into.
LEVEL = 0.05
#: In a field, a change in a few cells must stand out among many. Leaning halfway keeps their own
#: past from explaining it. One series with long memory is better tested without.
_LEAN, _CELLS_TO_LEAN = 0.5, 3


class Verdict(NamedTuple):
    pvalue: float
    log_pvalue: float
    pvalue_gradual: float
    split: int  # among the steps used


def tests_gradual(record: Record) -> bool:
    """Whether there is a curve to test for. It is a change unless `seeks_step`."""
    options = record.options
    if not options.change.level:
        return False
    if options.calibration == "bootstrap":
        return options.trend != "smooth" or options.change.derived
    return options.trend is True


def seeks_step(record: Record) -> bool:
    """Whether the question is a step on top of a trend or of covariates."""
    return not tests_gradual(record) or bool(record.binned.degree or record.binned.covariates.size)


def nuisance(record: Record, noise: Noise, window: Array) -> Array | None:
    """Changes in the mean that must not pass for a new slope or coefficient in a window."""
    binned, kind, (start, stop, _) = record.binned, record.options.change, window
    if kind.level:
        return None
    degree = int(np.ceil(noise.shape.degree * (stop - start) / binned.n)) * kind.driven
    return Shape(degree, noise.shape.splits).columns(replace(binned, degree=0))


def main_question(record: Record, noise: Noise) -> list[Question]:
    if not is_testable(record):
        return []
    binned, bootstrap = record.binned, record.options.calibration == "bootstrap"
    curve = max(plain_shape(binned).degree, binned.degree + 1) * tests_gradual(record)
    lean = _LEAN * (noise.effective_cells >= _CELLS_TO_LEAN)
    window = record.window(0, binned.n)
    fixed = nuisance(record, noise, window)
    return [
        ask(binned, window, fixed=fixed, curve=curve, dates=binned.n if bootstrap else 1, lean=lean)
    ]


def log_pvalues(statistics: Array, record: Record, symmetric: bool) -> Array:
    """For the main question, in the data and in each resample."""
    tails = ranks.fit_tails(statistics, record.options, record.binned.n, symmetric)
    return tails.abrupt if seeks_step(record) else tails.either


def _date(scores: Scores, survey: Survey, record: Record, tails: ranks.Tails) -> int:
    """The best split between bins, and then the best step within a bin of it."""
    split, edges = locate(scores.profiles, tails.of_max[0], tails.of_sum[0]), record.bins.edges
    if record.bins.are_steps or not record.options.change.level:
        return int(edges[split])
    profile = survey.evidence.profiles[int(tails.of_sum[0] < tails.of_max[0] - 1e-9)]
    first = edges[split - 1] + 1
    return int(first + first_peak(profile[first : edges[split + 1]]))


def decide(record: Record, survey: Survey, scores: Scores | None) -> Verdict | None:
    if scores is None:
        return None
    statistics, options, n = scores.statistics[..., 0], record.options, record.binned.n
    pvalue = ranks.rank_first(log_pvalues(statistics, record, symmetric=True))
    gradual = ranks.rank_first(ranks.fit_tails(statistics, options, n, symmetric=True).gradual)
    return Verdict(
        pvalue,
        ranks.log_pvalue(pvalue, log_pvalues(statistics, record, symmetric=False)),
        gradual if tests_gradual(record) else np.nan,
        _date(scores, survey, record, ranks.fit_tails(statistics, options, n, symmetric=False)),
    )
