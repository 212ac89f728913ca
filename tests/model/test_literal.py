"""The bootstrap, against the literal one that follows docs/model.md."""

import numpy as np
import pytest
import xarray as xr

from tests import literal_bootstrap as literal
from tests.helpers import ENGINES, table
from tests.model import inside
from xdms.datasets import field

#: Absolute and relative, for ν, for P(class), and for sum(s) and max(s), which are logarithms.
TOLERANCE = 1e-8
CHANGES = ["noise", "step", "line", "spike", "heavy tails", "huge fading step"]


def record(n, n_cells, change, seed=0):
    """Return (time, cell) noise, with a change in half of the cells or a fault in one."""
    rng, t = np.random.default_rng([seed, n, n_cells]), np.linspace(0, 1, n)[:, None]
    values = field(n, 4, 1, 0.3, rng=rng).values.reshape(n, -1)[:, :n_cells].astype(float)
    half = values[:, : (n_cells + 1) // 2]
    if change == "step":
        half += 2 * (t > 0.4)
    elif change == "weak step":
        half += 0.9 * (t > 0.4)
    elif change == "line":
        half += 3 * t
    elif change == "huge fading step":
        half += 60 * (t > 0.4) * np.exp(-6 * (t - 0.4))
    elif change == "spike":
        values[n // 3, 0] += 9
    elif change == "heavy tails":
        values[:, 0] = np.exp(2.5 * values[:, 0]).clip(0.7, None)
    return values


def assert_same_evidence(values, weights=None, **options):
    n_cells = values.shape[1]
    if weights is None:
        weights = np.ones(n_cells)
    else:
        options["weights"] = xr.DataArray(weights, dims="cell")
    views = literal.views(values.T, weights / weights.sum())
    for ranked, n_classes in zip(inside.ranked(table(values), **options), (4, 1), strict=True):
        for actual, view in zip(ranked.views, views, strict=True):
            for name, expected in literal.view_evidence(view, n_classes)._asdict().items():
                np.testing.assert_allclose(
                    getattr(actual, name), expected, TOLERANCE, TOLERANCE, err_msg=name
                )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("n", "n_cells"), [(50, 1), (41, 5), (60, 16)])
def test_the_evidence_of_each_view(n, n_cells, change, engine):
    assert_same_evidence(record(n, n_cells, change), engine=engine)


@pytest.mark.parametrize(("n", "n_cells"), [(12, 3), (20, 8), (130, 9)])
def test_the_evidence_with_weights_in_short_and_long_records(n, n_cells):
    assert_same_evidence(record(n, n_cells, "step"), np.linspace(1, 4, n_cells))


def test_the_records_put_each_step_of_taming_to_work():
    spike, heavy = (record(50, 1, change).T for change in ("spike", "heavy tails"))
    assert np.abs(literal.pulled_in(spike) - spike).max() > 5
    assert literal.kurtosis(heavy) > 4


def test_the_evidence_of_a_cell_that_stays_heavy_tailed():
    values = record(60, 16, "step")
    values[:, 0] = np.random.default_rng(0).standard_normal(60) * np.where(np.arange(60) < 48, 0, 1)
    values[::7, 0] += np.linspace(0.1, 0.2, 9)
    values[:, 0] = values[:, 0].cumsum()
    assert literal.tame(values.T)[1][0] < 0.9
    assert_same_evidence(values)


@pytest.mark.parametrize(("n", "n_cells"), [(24, 1), (53, 9)])
def test_the_shapes_and_their_priors(n, n_cells):
    ranked, _ = inside.ranked(table(record(n, n_cells, "noise")))
    assert ranked.shapes == [(shape.form, shape.start, shape.end) for shape in literal.shapes(n)]
    np.testing.assert_allclose(ranked.prior, literal.shape_prior(n))
    np.testing.assert_allclose(ranked.prior_of_cells, literal.shape_prior(n, n_cells, n // 5))


@pytest.mark.simulation
@pytest.mark.parametrize("change", ["noise", "weak step", "step", "line"])
@pytest.mark.parametrize(("n_cells", "resamples"), [(1, 1999), (4, 499), (12, 299)])
def test_pvalues_are_those_of_the_full_bootstrap(n_cells, resamples, change):
    """They agree within four standard errors of the difference between two ranks.

    A smaller bias is not ruled out. tests/studies/shortcuts.py measures it.
    """
    values, weights = record(40, n_cells, change), np.full(n_cells, 1 / n_cells)
    result = table(values).dms.test(calibration="auto", n_resamples=resamples, rng=0)
    for name, n_classes in (("pvalue", 4), ("pvalue_short_memory", 1)):
        expected = literal.pvalue(values.T, weights, resamples, np.random.default_rng(0), n_classes)
        middle = (float(result[name]) + expected) / 2
        error = np.sqrt(2 * middle * (1 - middle) / resamples)
        assert float(result[name]) == pytest.approx(expected, abs=4 * error), name
