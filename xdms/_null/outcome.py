"""The result variables of one resampled test, from its sums."""

from typing import Any

import numpy as np

from .._flags import Flag
from .._options import Options
from .._paper.diagnostics import weight_scale
from .._paper.outcome import describe, finish, join, locate, untestable
from .._paper.types import Evidence
from .._types import Array, Frame, Outcome
from . import ranks
from .types import Noise, Scores


def describe_fit(
    evidence: Evidence, frame: Frame, options: Options, noise: Noise, rest: Evidence | None
) -> dict[str, Any]:
    model = {"ar_order": noise.order, "n_shared_modes": noise.modes.shape[1]}
    return describe(evidence, frame, options, rest, noise.memory) | model


def resampled_maps(statistic: Array, scores: Scores, window: int) -> dict[str, Array]:
    maxima = scores.statistics[0, 1:, window]
    return {
        "cell_pvalue": ranks.rank_pvalue(statistic**2, maxima),
        "cell_qvalue": ranks.cell_qvalues(statistic, scores.counts[window], maxima.size),
    }


def resampled(
    evidence: Evidence, rest: Evidence, noise: Noise, scores: Scores, frame: Frame, options: Options
) -> Outcome:
    if failed := untestable(evidence.census, options):
        return failed
    statistics, cells = scores.statistics[..., 0], join(scores.cells[0])
    maxima, sums = statistics
    ranked = -ranks.fit_tails(statistics, options.combine, symmetric=True).combined
    beyond = ranks.fit_tails(statistics, options.combine, symmetric=False)
    pvalue = float(ranks.rank_pvalue(ranked[0], ranked[1:]))
    values = describe_fit(evidence, frame, options, noise, rest)
    values |= resampled_maps(cells.statistic, scores, 0)
    values["flags"] |= Flag.SEVERAL_CHANGES * noise.several_steps
    values |= {
        "pvalue": pvalue,
        "log_pvalue": ranks.log_pvalue(pvalue, beyond.combined),
        "pvalue_max": ranks.rank_pvalue(maxima[0], maxima[1:]),
        "pvalue_sum": ranks.rank_pvalue(sums[0], sums[1:]),
        "max_statistic": np.sqrt(maxima[0]),
        "sum_statistic": sums[0] * weight_scale(evidence),
        "z_sum": (sums[0] - sums[1:].mean()) / (sums[1:].std() or np.nan),
    }
    split = locate(scores.profiles, beyond.of_max[0], beyond.of_sum[0])
    return finish(evidence, frame, options, scores.profiles, split, cells, values)
