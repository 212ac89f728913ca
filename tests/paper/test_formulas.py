"""The package against literal formulas and library functions."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special, stats

from tests import literal
from tests.helpers import ENGINES, assert_same, flags, table
from xdms._paper import laws
from xdms._shared.qvalues import step_up
from xdms.datasets import add_step, field, scenario


def check(result, expected, skip=()):
    result = result.compute()
    for name in expected.keys() - set(skip):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-8, err_msg=name)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("gamma", [0, 0.5])
@pytest.mark.parametrize("shape", [(8, 3), (41, 30), (300, 5), (20, 700)])
def test_every_output_with_weights(engine, gamma, shape):
    rng = np.random.default_rng(1)
    x, weights = rng.standard_normal(shape), rng.uniform(0.1, 3, shape[1])
    x[shape[0] // 3 :, :2] += 1
    options = {"gamma": gamma, "engine": engine, "weights": xr.DataArray(weights, dims="cell")}
    expected = literal.dms(x, gamma, weights=weights)
    for values in (x, np.asfortranarray(x)):
        check(table(values).dms.test(**options), expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_tiles_join_up_in_a_large_block(engine):
    x = np.random.default_rng(0).standard_normal((135, 4200))
    expected = literal.dms(x)
    for values in (x, np.asfortranarray(x)):
        check(table(values).chunk().dms.test(engine=engine), expected)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("chunk", [1, 3, 64])
@pytest.mark.parametrize(("bandwidth", "lags"), [(None, 4), (0, 0), (9, 9)])
def test_bartlett(engine, chunk, bandwidth, lags):
    x = field(64, 3, 0, 0.5, rng=0).values.reshape(64, -1) + 1000
    options = {"variance": "bartlett", "bandwidth": bandwidth, "engine": engine}
    result = table(x).chunk(time=chunk).dms.test(**options).compute()
    check(result, literal.dms(x, lags=lags), skip=["z_sum", "pvalue_sum"])
    assert result.pvalue == result.pvalue_max
    assert np.isnan(result.pvalue_sum)


def test_default_bandwidth_counts_the_steps_used():
    data = field(27, 3, rng=0)
    gappy = data.where(data.time != 4).chunk(time=2).dms.test(variance="bartlett")
    expected = literal.dms(data.drop_isel(time=4).values.reshape(26, -1), lags=2)
    np.testing.assert_allclose(gappy.max_statistic, expected["max_statistic"])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("at", [0, 1, 17, 39])
def test_cells_constant_but_for_one_event(engine, at):
    x = np.random.default_rng(0).standard_normal((40, 12))
    x[:, :2] = 0
    x[at, 0], x[max(at, 1) :, 1] = 7, 0.1
    result = table(x).dms.test(engine=engine)
    check(result, literal.dms(x))
    assert np.isfinite(result.log_pvalue)


def test_negative_variance_falls_back_and_is_flagged():
    data = field(120, 30, 0, 0.5, rng=0)
    result = data.dms.test()
    assert "sum_variance_fallback" in flags(result)
    np.testing.assert_allclose(result.z_sum, literal.dms(data.values.reshape(120, -1))["z_sum"])


@pytest.mark.parametrize("combine", ["fisher", "min", "cauchy"])
def test_tiny_pvalues_keep_their_digits(combine):
    result = scenario("I", signal=2000, changed=200, rng=0).dms.test(combine=combine)
    assert result.pvalue == 0
    np.testing.assert_allclose(result.log_pvalue, special.log_ndtr(-result.z_sum), rtol=1e-3)


@pytest.mark.parametrize("pair", [(0.3, 0.9), (1e-30, 0.5), (1e-200, 1e-100), (0.999, 0.9999)])
def test_combinations(pair):
    found = {how: laws.combine(*np.log(pair), how) for how in ("fisher", "min", "cauchy")}
    score = np.mean(stats.cauchy.isf(pair))
    np.testing.assert_allclose(np.exp(found["fisher"]), stats.combine_pvalues(pair).pvalue)
    np.testing.assert_allclose(np.exp(found["min"]), stats.beta(1, 2).cdf(min(pair)))
    np.testing.assert_allclose(np.exp(found["cauchy"]), stats.cauchy.sf(score))


@pytest.mark.parametrize(("x", "shape"), [(5, 3), (900, 3), (4000, 1500)])
def test_gamma_tail_beyond_underflow(x, shape):
    density = stats.gamma(shape).logpdf
    rest = integrate.quad(lambda u: np.exp(density(x + u) - density(x)), 0, np.inf)[0]
    np.testing.assert_allclose(laws.log_gamma_tail(x, shape), density(x) + np.log(rest), rtol=1e-5)


@pytest.mark.parametrize("power", [0.5, 1, 5])
def test_step_up_is_benjamini_hochberg(power):
    pvalues = np.random.default_rng(0).random(5000) ** power
    pvalues[:100], pvalues[100:110] = 1, 1e-7
    expected = stats.false_discovery_control(pvalues)
    np.testing.assert_allclose(step_up(pvalues * 5000), expected)


@pytest.mark.parametrize("gamma", [0, 0.5])
def test_single_cell_tail_against_simulation(gamma):
    statistic = field(400, 100, rng=0).dms.test(gamma=gamma).cell_statistic.values.ravel()
    assert 0.03 < np.mean(laws.cell_tail(statistic, gamma, 400, 80) <= 0.05) < 0.055


def test_a_wide_boundary_on_one_series_gives_sane_pvalues():
    data = field(100, 20, rng=0).stack(cell=["y", "x"])
    pvalues = data.dms.test("time", [], boundary=0.45).pvalue_max
    assert 0.005 < (pvalues <= 0.05).mean() < 0.1


@pytest.mark.parametrize(("changed", "shift"), [(1, 6), (400, 0.6)])
def test_location_outside_the_boundary(changed, shift):
    data = add_step(field(100, 20, rng=0), shift, at=8, cells=changed)
    assert data.dms.test().change_index == 8


def test_a_float_boundary_is_rounded_down():
    data = scenario("I", 100, 50, rng=0)
    for share, steps in ((0.29, 29), (0.199, 19), (0.001, 1)):
        assert_same(data.dms.test(boundary=share), data.dms.test(boundary=steps))
