"""A paragraph for a paper's methods section, built from what a result recorded.

Each sentence is a function of the `Run`. It returns nothing if the run did not do what the sentence
says, or did not record whether it did, as results of earlier releases may not have.

To add a sentence, write its function, list it in `_SENTENCES`, and give it a row in
`tests/output/test_methods.py`, with a run of which it is true and a run of which it is false.
"""

from collections.abc import Callable

import xarray as xr

from ..results import reading
from ..text import Text, joined
from . import data, findings, pvalues, references, sizes, statistic
from .run import Run

#: In the order in which they are printed.
_SENTENCES: tuple[Callable[[Run], str | None], ...] = (
    data.question,
    data.separate_tests,
    data.ensemble,
    data.dropped_cells,
    data.kept_gaps,
    data.outliers,
    data.missing_codes,
    data.filled_stretches,
    data.seasonal_cycle,
    data.trends_and_covariates,
    data.derived_series,
    data.averaging,
    data.heavy_tails,
    statistic.comparison_test,
    statistic.papers_test,
    statistic.bootstrap_test,
    statistic.patterns,
    statistic.shapes,
    statistic.several_steps,
    statistic.region_scores,
    statistic.tuning,
    statistic.weights,
    statistic.areas,
    pvalues.limit_laws,
    pvalues.multiplier_bootstrap,
    pvalues.permutation,
    pvalues.bootstrap,
    pvalues.control_run,
    sizes.short_memory,
    sizes.conclusion,
    findings.segmentation,
    findings.regions,
    findings.changed_cells,
    findings.date_intervals,
    findings.gradual_dates,
    sizes.how_estimated,
    sizes.numbers,
    sizes.recovery,
)


def describe(obj: xr.Dataset | xr.DataArray) -> Text:
    """Return the paragraph for a result, followed by a line with the works that it cites."""
    run = Run(reading.checked(obj))
    if not run.tested.any():
        return Text("The data could not be tested, so there are no methods to describe.")
    sentences = (write(run) for write in _SENTENCES)
    paragraph = " ".join(sentence for sentence in sentences if sentence)
    if cited := references.cited_in(paragraph):
        return joined([paragraph, f"References: {'; '.join(cited)}."])
    return joined([paragraph])
