"""The private names that the tests of the model's equations need, behind plain functions."""

from typing import NamedTuple
from unittest import mock

import numpy as np

from tests.literal_bootstrap import Evidence
from xdms._model import judging, noise
from xdms._model.examiner import Examiner
from xdms._model.fitter import Fitter
from xdms._model.intervals import Estimator
from xdms._model.patterns import Cells
from xdms._model.shapes import Form
from xdms._model.window import Window
from xdms._series.record import Context, make_record
from xdms._series.robust import Binned
from xdms._shared.options import Options
from xdms._shared.types import Clock

FORM_NAMES = {
    Form.STEP: "step",
    Form.FADING: "fading step",
    Form.RAMP: "ramp",
    Form.HINGE: "hinge",
    Form.LINE: "line",
    Form.STEP_ON_TREND: "step on a trend",
    Form.DRIFT: "drift",
}


def spectra(n):
    """Return the package's spectra, on the axes (class, fast part, cosine)."""
    return noise.spectra(n, n)


def _evidence(view):
    posterior = view.posterior
    return Evidence(
        view.n_independent,
        np.exp(posterior),
        view.sum_profile(posterior),
        view.max_profile(posterior),
    )


def _shapes(window):
    shapes = window.shapes
    forms = [FORM_NAMES[form] for form in shapes.form]
    return list(zip(forms, shapes.start, shapes.end, strict=True))


class Ranked(NamedTuple):
    """What one p-value rests on."""

    #: The form, the start and the end of each shape.
    shapes: list
    #: Each shape's prior, and that in the max over cells.
    prior: np.ndarray
    prior_of_cells: np.ndarray
    views: list[Evidence]


def ranked(data, **options):
    """Run `test`, and return what it ranked for `pvalue` and for `pvalue_short_memory`."""
    with mock.patch.object(judging, "rank", wraps=judging.rank) as spy:
        data.dms.test(calibration="auto", n_resamples=19, rng=0, **options)
    window, by_memory = spy.call_args.args
    return [
        Ranked(
            _shapes(window),
            np.exp(window.shapes.log_prior),
            np.exp(window.prior_of_cells(data[0].size)),
            [_evidence(view) for view in views],
        )
        for views in by_memory
    ]


def without_several_steps():
    """Return a context in which B, the Bayes factor of several steps, is 0."""
    return mock.patch.object(judging.witnesses, "accounts", return_value=[])


def _window(time, covariates=None, **options):
    everything = np.ones(time.size, bool)
    options = Options(calibration="bootstrap", **options)
    return Window.of(make_record(everything, Clock(time), Context(covariates), options), everything)


def log_ratios(values, observed, time, covariates, **options):
    """Return the shapes, and ℓ(s) of untamed (time, cell) series as (class, cell, shape)."""
    window = _window(time, covariates, **options)
    ratios = np.full((window.memory.n_classes, values.shape[1], window.shapes.count), np.nan)
    for cells, (fit,) in Fitter(window, (window.memory,))(Binned.of(values, observed)):
        ratios[:, cells] = fit.log_ratio
    return _shapes(window), ratios


def evidence_of_cells(values):
    """Return the evidence of complete, untamed (time, cell) series."""
    series = Binned.of(values - values.mean(axis=0), np.ones(values.shape, bool))
    return _evidence(Examiner(_window(np.arange(float(len(values))))).of_series(Cells(series)))


def pvalue_of_size(series, column, rival):
    """Return the p-value of a column's coefficient in one series, with the plain prior."""
    window = _window(np.arange(float(series.size)))
    estimator = Estimator(window, column[:, None], np.empty((series.size, 0)), rival[:, None])
    centred, observed = (series - series.mean())[:, None], np.ones((series.size, 1), bool)
    return estimator(centred, observed, window.memory.log_prior, None).pvalue().item()
