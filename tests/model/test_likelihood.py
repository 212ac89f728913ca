"""The model's equations, against dense matrices and simulation."""

import numpy as np
import pytest
from scipy import fft, signal

from tests import literal
from tests.helpers import ENGINES
from xdms._model import noise
from xdms._model.examiner import Examiner
from xdms._model.likelihood import PENALTY, Fitter
from xdms._model.patterns import Cells
from xdms._model.shapes import Form
from xdms._model.window import Window
from xdms._series.record import Context, make_record
from xdms._series.robust import Binned
from xdms._shared.options import Options
from xdms._shared.types import Clock
from xdms.datasets import field

N = 40
TIME = np.cumsum(np.random.default_rng(0).uniform(1, 2, N))
DRIVER = np.random.default_rng(1).standard_normal((N, 1))


def window(time, covariates=None, **options):
    everything = np.ones(time.size, bool)
    options = Options(calibration="bootstrap", **options)
    return Window.of(make_record(everything, Clock(time), Context(covariates), options), everything)


def best_in_each_class(y, design, change):
    n = len(y)
    basis, spectra = fft.dct(np.eye(n), axis=0, norm="ortho"), noise.spectra(n, n)[:4]
    own = [
        max(
            literal.restricted_likelihood(y, design, basis.T * np.append(1, f) @ basis, change)
            for f in group
        )
        for group in spectra
    ]
    return np.maximum(own, max(own + np.log(noise.OWN_CLASS * np.array(noise.PRIOR[:4]) / 4)))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("adjusted", [False, True])
def test_the_likelihood_against_dense_matrices_with_gaps(adjusted, engine):
    rng = np.random.default_rng(0)
    observed = rng.random((N, 3)) > [0, 0.1, 0.3]
    values = signal.lfilter([1], [1, -0.5], rng.standard_normal((N, 3)), axis=0) * observed
    own = window(TIME, DRIVER if adjusted else None, trend=adjusted, engine=engine)
    design = np.column_stack([np.ones(N), *[TIME, DRIVER[:, 0]] * adjusted])
    shapes, checked = own.shapes, set()
    for cells, fit in Fitter(own)(Binned.of(values, observed)):
        seen = observed[:, cells[0]]
        y, null = (
            values[seen, cells[0]],
            best_in_each_class(values[seen, cells[0]], design[seen], None),
        )
        for s in np.flatnonzero((shapes.start % 9 == 7) & (shapes.start < 30)):
            origin, end = TIME[shapes.start[s] - 1], TIME[shapes.end[s]]
            change = [np.clip((TIME - origin) / (end - origin), 0, 1)]
            change += [TIME ** (1 + adjusted)] * int(shapes.form[s] == Form.STEP_ON_TREND)
            found = best_in_each_class(y, design[seen], np.transpose(change)[seen])
            expected = found - null - PENALTY * len(change)
            np.testing.assert_allclose(fit.ratio[:, 0, s], expected, atol=1e-6)
            checked.add((cells[0], shapes.form[s]))
    assert len(checked) == 3 * 4


def test_the_spectra_are_those_of_their_filters():
    frequencies = np.pi * np.arange(1, 50) / 50
    for spectrum, (first, second) in zip(noise.spectra(50, 50)[0], noise.FAST, strict=True):
        gain = signal.freqz([1], [1, -first, -second], frequencies)[1]
        np.testing.assert_allclose(spectrum, np.abs(gain) ** 2)


def view(values):
    own = window(np.arange(float(len(values))))
    series = Binned.of(values - values.mean(axis=0), np.ones(values.shape, bool))
    return Examiner(own)([Cells(series, None)], np.ones(values.shape[1]))[0][0]


@pytest.mark.parametrize("number", range(len(noise.FRACTIONAL)))
def test_a_field_shows_its_memory_class(number):
    lags = np.arange(1, 1000)
    weights = np.append(1, np.cumprod((lags - 1 + noise.FRACTIONAL[number]) / lags))
    shocks = np.random.default_rng(0).standard_normal((1200, 200))
    assert view(signal.lfilter(weights, [1], shocks, axis=0)[1000:]).posterior.argmax() == number


@pytest.mark.parametrize("independent", [1, 5, 20])
def test_copies_of_a_series_count_as_one(independent):
    series = field(240, 5, rng=0).values.reshape(240, -1)[:, :independent]
    assert view(np.tile(series, 8)).effective == pytest.approx(independent, rel=0.25)
