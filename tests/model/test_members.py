"""`member_dim=`: one test of the change that an ensemble's members share."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, AUTO, ENGINES, assert_same, grid, stepped
from xdms._series.members import split
from xdms.datasets import field

MEMBERS = AUTO | {"member_dim": "member"}
ENSEMBLE = xr.concat([grid(seed=seed) + seed for seed in range(4)], "member")
#: The last member ends early, and one cell has a gap.
UNEQUAL = ENSEMBLE.copy()
UNEQUAL[3, 38:], UNEQUAL[0, 5:9, 4, 4] = np.nan, np.nan


def noise(members, seed, side=6):
    return xr.concat([field(80, side, 1, 0.3, rng=[seed, i]) for i in range(members)], "member")


def test_the_shared_series_is_that_of_least_squares():
    values = UNEQUAL.values[:, :, 4, 3:5]
    shared, departures = split(values)
    for cell in range(2):
        member, step = np.nonzero(np.isfinite(values[..., cell]))
        design = np.hstack([np.eye(48)[step], np.eye(4)[member]])
        fitted = np.linalg.lstsq(design, values[member, step, cell], rcond=None)[0]
        np.testing.assert_allclose(np.diff(shared[:, cell]), np.diff(fitted[:48]), atol=1e-9)
        count = np.bincount(step)[step]
        usual = 1 / np.mean(1 / np.bincount(step))
        residuals = (values[member, step, cell] - design @ fitted) * np.sqrt(usual / (count - 1))
        np.testing.assert_allclose(departures[member, step, cell], residuals, atol=1e-9)


@pytest.mark.parametrize("members", [2, 4])
def test_one_answer_with_the_shift_and_agreement_of_plain_means(members):
    data = ENSEMBLE[:members]
    result = data.dms.test(**MEMBERS)
    assert (result.pvalue.shape, result.pvalue, result.change_index) == ((), 0.01, 30)
    each = data[:, 30:].mean("time") - data[:, :30].mean("time")
    np.testing.assert_allclose(result.field_shift, each.mean("member"))
    agree = (np.sign(each) == np.sign(each.mean("member"))).mean("member")
    np.testing.assert_allclose(result.member_agreement, agree)
    assert f"{members} members" in result.dms.summary()
    dots = result.dms.plot.shift().collections[1].get_offsets()
    assert len(dots) == (agree >= 0.8).sum()


def test_a_member_that_ends_is_no_change():
    data = noise(4, 0) + xr.DataArray([0, 0, 0, 50], dims="member")
    data[3, 40:] = np.nan
    result = data.dms.test(**MEMBERS)
    assert result.pvalue > 0.05
    assert np.ptp(result.overall_mean.values) < 2


def test_a_step_where_one_member_is_left_is_not_the_ensembles():
    data = noise(3, 0)
    data[0], data[1:, 60:] = stepped(data[0], 5, 70), np.nan
    result = data.dms.test(**MEMBERS)
    assert (result.n_times, result.pvalue) == (60, data[:, :60].dms.test(**MEMBERS).pvalue)
    assert "20 time steps with fewer than two members" in result.dms.summary()


@pytest.mark.parametrize("size", [3, 30])
def test_one_members_step_is_not_the_ensembles(size):
    data = noise(4, 1)
    data[0] = stepped(data[0], size, 40)
    assert data.mean("member").dms.test(**AUTO).pvalue <= 0.05
    assert data.dms.test(**MEMBERS).pvalue > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("method", ["test", "segment", "regions"])
@pytest.mark.parametrize(
    ("chunks", "engine"), [({"member": 1}, ENGINES[0]), ({"member": 3, "time": 20}, ENGINES[1])]
)
def test_chunks_engines_weights_and_gaps(method, chunks, engine):
    options = MEMBERS | {"weights": np.cos(np.deg2rad(UNEQUAL.lat))}
    expected = getattr(UNEQUAL.dms, method)(engine="numpy", **options)
    with dask.config.set(AS_IF_LARGE):
        lazy = UNEQUAL.transpose("lon", "time", "member", "lat").chunk(chunks)
        result = getattr(lazy.dms, method)(engine=engine, **options).compute()
    assert_same(result, expected, [name for name in expected if expected[name].dtype.kind != "U"])
    assert expected.change_index.values.ravel().tolist() == [30]
    assert (expected.member_agreement.squeeze()[0] == 1).all()
    assert "of the members agree" in expected.dms.plot().axes[-2].get_title("left")


def test_a_batch_of_datasets_is_each_entry_alone():
    both = xr.Dataset({"tas": UNEQUAL, "pr": -2 * ENSEMBLE[::-1]})
    batch = xr.concat([both, both.isel(time=slice(None, None, -1)).assign(time=both.time)], "run")
    result = batch.dms.test("time", ["lat", "lon"], **MEMBERS)
    assert result.change_index.values.tolist() == [30, 18]
    assert_same(result.isel(run=0), both.dms.test(**MEMBERS), ["pvalue", "pr_member_agreement"])


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (ENSEMBLE[:1], {}, "at least two members"),
        (ENSEMBLE[0], {}, "member_dim='member'"),
        (ENSEMBLE, {"calibration": "asymptotic"}, "member_dim.*auto"),
        (ENSEMBLE, {"calibration": "permutation"}, "member_dim.*auto"),
        (ENSEMBLE, {"kind": "variance"}, "'variance' does not go with member_dim"),
        (ENSEMBLE, {"kind": "covariance"}, "'covariance' does not go with member_dim"),
        (ENSEMBLE, {"control": grid(200)}, "control does not go with member_dim"),
        (xr.Dataset({"tas": ENSEMBLE, "pr": ENSEMBLE[0]}), {}, "'pr' has no members"),
        (ENSEMBLE.where(ENSEMBLE.member == 0), {}, "two members"),
        (xr.concat([ENSEMBLE[0]] * 3, "member"), {}, "members that differ"),
        (xr.concat([ENSEMBLE[0], ENSEMBLE[0] + 273], "member").astype("f4"), {}, "that differ"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(ValueError, match=words):
        data.dms.test(**MEMBERS | options)


@pytest.mark.simulation
def test_rates():
    alarms, hits = (
        sum(
            stepped(noise(5, seed, 1), size, 40).dms.test(**MEMBERS).pvalue <= 0.05
            for seed in range(30)
        )
        for size in (0, 1)
    )
    assert alarms <= 4
    assert hits >= 26


@pytest.mark.simulation
def test_residuals_on_patterns_raise_no_false_alarms_beside_a_run_of_noise():
    """With valid p-values, 8 of 40 are under 0.2, with a standard error of 2.5."""
    records = [field(400, 8, 1, 0.4, rng=seed) for seed in range(40)]
    assert sum(own[:80].dms.test(control=own[80:], **AUTO).pvalue <= 0.2 for own in records) <= 13
