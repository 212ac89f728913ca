"""The model's equations, against dense matrices and simulation."""

import numpy as np
import pytest
from scipy import fft, signal

from tests import literal
from tests.helpers import ENGINES
from tests.literal_bootstrap import FAST, FORMS, in_field_class, spectra
from tests.model import inside
from xdms.datasets import field

N = 40
TIME = np.cumsum(np.random.default_rng(0).uniform(1, 2, N))
DRIVER = np.random.default_rng(1).standard_normal((N, 1))


def best_in_each_class(y, design, change):
    basis = fft.dct(np.eye(len(y)), axis=0, norm="ortho")
    likelihoods = [
        [
            literal.restricted_likelihood(y, design, basis.T * np.append(1, f) @ basis, change)
            for f in of_class
        ]
        for of_class in spectra(len(y))[:4]
    ]
    return in_field_class(np.max(likelihoods, axis=1))


def columns_of(form, start, end, has_trend):
    """Return a shape's columns, of which there is one for each size."""
    ramp = np.clip((TIME - TIME[start - 1]) / (TIME[end] - TIME[start - 1]), 0, 1)
    if form == "fading step":
        return (ramp * np.exp(-8 * (TIME - TIME[start]) / np.ptp(TIME)))[:, None]
    if form == "step on a trend":
        return np.column_stack([ramp, TIME**2 if has_trend else TIME])
    return ramp[:, None]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("adjusted", [False, True])
def test_the_likelihood_against_dense_matrices_with_gaps(adjusted, engine):
    rng = np.random.default_rng(0)
    observed = rng.random((N, 3)) > [0, 0.1, 0.3]
    values = signal.lfilter([1], [1, -0.5], rng.standard_normal((N, 3)), axis=0) * observed
    covariates = DRIVER if adjusted else None
    shapes, ratios = inside.log_ratios(
        values, observed, TIME, covariates, trend=adjusted, engine=engine
    )
    design = np.column_stack([np.ones(N), TIME, DRIVER]) if adjusted else np.ones((N, 1))
    checked = set()
    for cell, seen in enumerate(observed.T):
        y = values[seen, cell]
        null = best_in_each_class(y, design[seen], None)
        for number, (form, start, end) in enumerate(shapes):
            # A line cannot be fitted beside a trend.
            if start in (7, 16, 25) or (form == "line" and not adjusted):
                change = columns_of(form, start, end, adjusted)[seen]
                gain = best_in_each_class(y, design[seen], change) - null
                expected = gain - 1.5 * change.shape[1]
                np.testing.assert_allclose(ratios[:, cell, number], expected, atol=1e-6)
                checked.add(form)
    assert checked == set(FORMS) - ({"drift", "line"} if adjusted else {"drift"})


def test_the_spectra_are_those_of_their_filters():
    frequencies = np.pi * np.arange(1, 50) / 50
    for spectrum, (first, second) in zip(inside.spectra(50)[0], FAST, strict=True):
        gain = signal.freqz([1], [1, -first, -second], frequencies)[1]
        np.testing.assert_allclose(spectrum, np.abs(gain) ** 2)


@pytest.mark.parametrize(("number", "d"), list(enumerate([0, 0.2, 0.4])))
def test_a_field_shows_its_memory_class(number, d):
    lags = np.arange(1, 1000)
    weights = np.append(1, np.cumprod((lags - 1 + d) / lags))
    shocks = np.random.default_rng(0).standard_normal((1200, 200))
    values = signal.lfilter(weights, [1], shocks, axis=0)[1000:]
    assert inside.evidence_of_cells(values).chances.argmax() == number


@pytest.mark.parametrize("independent", [1, 5, 20])
def test_copies_of_a_series_count_as_one(independent):
    series = field(240, 5, rng=0).values.reshape(240, -1)[:, :independent]
    assert inside.evidence_of_cells(np.tile(series, 8)).nu == pytest.approx(independent, rel=0.25)
