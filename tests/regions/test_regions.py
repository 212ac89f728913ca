"""Regions, their dates and their sizes, against what was planted."""

import re

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, sparse

from tests.helpers import AS_IF_LARGE, ENGINES, assert_same, flags
from tests.regions.test_neighbours import lattice
from xdms._search.regions.clusters import THRESHOLD, Terrain
from xdms.datasets import add_gaps, field

pytestmark = pytest.mark.filterwarnings("ignore::xdms.AssumptionWarning")
QUICK = {"n_resamples": 39, "rng": 0, "engine": "numpy"}
PATCH = np.zeros((14, 14), bool)
PATCH[2:7, 2:8] = True


def planted(course=None, n=60, seed=1):
    course = 3.0 * (np.arange(n) >= 25) if course is None else course
    return field(len(course), 14, rng=seed) + course[:, None, None] * PATCH


def overlap(found, true=PATCH):
    found = np.asarray(found)
    return (found & true).sum() / (found | true).sum()


@pytest.mark.parametrize("engine", ENGINES)
def test_masses_are_those_of_scipys_labels(engine):
    rng = np.random.default_rng(1)
    scores, weights = 3 * rng.standard_normal((63, 40), np.float32) + 1, rng.random(63)
    scores[:, 0] = 0
    terrain = Terrain(sparse.csr_array(1.0 * lattice(7, 9)), weights, scores)
    expected = []
    for own in scores.T:
        masses = [0]
        for signed in (own, -own):
            labels = ndimage.label(signed.reshape(7, 9) > THRESHOLD)[0].ravel()
            masses += [
                *np.bincount(labels, signed.astype(float) ** 2 * weights / weights.mean())[1:]
            ]
        expected.append(max(masses))
    np.testing.assert_allclose(terrain.largest_masses(scores, engine), expected)


def test_a_region_has_its_cells_date_and_weighted_means():
    data = planted().assign_attrs(units="K") + 280
    weights = 1.0 + data.y
    result = data.assign_attrs(units="K").dms.regions(weights=weights, **QUICK)
    assert result.change_index.values.tolist() == [25]
    inside, region = result.region_id == 1, result.sel(region=1)
    assert overlap(inside) > 0.9
    series = data.weighted(weights * inside).mean(["y", "x"])
    np.testing.assert_allclose(region.region_mean, series)
    np.testing.assert_allclose(region["shift"], series[25:].mean() - series[:25].mean())
    np.testing.assert_allclose(region.region_fit[0], series[:25].mean())
    assert (region.n_cells, region.pvalue, region["shift"].units) == (inside.sum(), 1 / 40, "K")


@pytest.mark.parametrize(("date", "shift"), [(65, 2), (30, -2)])
def test_touching_patches_are_told_apart_by_date_or_sign(date, shift):
    data = field(100, 20, 0.5, 0.2, rng=2)
    data[30:, 3:10, 3:10] += 2
    data[date:, 3:10, 10:17] += shift
    result = data.dms.regions(**QUICK)
    left, right = (result.sel(region=int(result.region_id[6, x])) for x in (6, 13))
    assert result.n_regions == 2
    np.testing.assert_allclose([left.change_index, right.change_index], [30, date], atol=1)
    np.testing.assert_allclose([left["shift"], right["shift"]], [2, shift], atol=0.25)


def test_one_patch_does_not_hide_another_in_a_short_record():
    found = []
    for seed in range(10, 14):
        data = field(60, 24, 1, 0.3, rng=seed)
        data[20:, 3:10, 4:12] += 3
        data[40:, 14:21, 8:16] -= 3
        found.append(sorted(data.dms.regions(**QUICK).change_index.values) == [20, 40])
    assert sum(found) >= 3


def test_a_patch_across_the_meridian_is_one_region():
    data = planted().roll(x=-5).rename(y="lat", x="lon")
    result = data.assign_coords(lon=np.arange(14) * 360 / 14).dms.regions(**QUICK)
    assert result.n_regions == 1
    assert overlap(result.region_id.roll(lon=5) == 1) > 0.9


def test_area_decides_which_region_is_strongest():
    data = planted()
    data[25:, 9:13, 2:8] += 3
    assert data.dms.regions(**QUICK).region_id[4, 4] == 1
    assert data.dms.regions(weights=1 + (data.y > 7), **QUICK).region_id[11, 4] == 1


def test_false_alarms_are_rare():
    options = QUICK | {"calibration": "permutation", "n_resamples": 19}
    pvalues = [field(24, 6, 1, rng=seed).dms.regions(**options).pvalue_any for seed in range(30)]
    assert np.mean(np.array(pvalues) <= 0.05) < 0.2
    assert 0.35 < np.mean(pvalues) < 0.7


def test_a_drift_is_not_given_a_confident_date():
    result = planted(np.linspace(0, 4, 60)).dms.regions(**QUICK)
    assert result.change_shape.values.tolist() == [2]
    assert "trend" in flags(result)
    assert "a gradual change of +" in result.dms.summary()


def test_warming_that_levels_off_is_no_step():
    result = planted(4 * np.tanh((np.arange(200) - 130) / 25)).dms.regions(**QUICK)
    assert result.change_shape.values.tolist() == [2]


def test_chunks_engines_and_threads_change_nothing():
    data = add_gaps(planted(), 0.1, rng=1)
    expected = data.dms.regions(**QUICK)
    assert expected.n_regions == 1
    with dask.config.set(AS_IF_LARGE | {"xdms.band-bytes": 30_000}):
        assert_same(data.chunk(time=25, y=9, x=5).dms.regions(**QUICK), expected)
    with dask.config.set(scheduler="synchronous"):
        assert_same(data.dms.regions(**QUICK | {"engine": "numba"}), expected)


@pytest.mark.parametrize("calibration", ["bootstrap", "permutation"])
def test_a_long_seasonal_record_is_dated_to_the_step(calibration):
    steps = np.arange(600)
    data = planted(2.0 * (steps >= 331)) + 5 * np.cos(steps * np.pi / 6)[:, None, None]
    result = data.dms.regions(season=12, calibration=calibration, **QUICK).sel(region=1)
    assert (result.change_index, result.bin_steps) == (331, 3)
    assert result.region_mean[:331].std() < 0.3


DRIVER = xr.DataArray(np.random.default_rng(3).standard_normal(100), dims="time")
AFTER = np.arange(100) >= 50


@pytest.mark.parametrize(
    ("course", "options", "shift"),
    [
        (3.0 * AFTER + np.arange(100) / 10, {"trend": True}, 3),
        (3.0 * AFTER + (np.arange(100) / 50) ** 2, {"trend": "smooth"}, 3),
        (2.0 * AFTER + 3 * DRIVER.values, {"covariates": DRIVER}, 2),
        (2.0 * AFTER, {"control": field(300, 14, rng=5)}, 2),
        (2.0 * AFTER, {"gamma": 0}, 2),
        (0.1 * AFTER * (np.arange(100) - 50), {"kind": "slope"}, 0.1),
        (1.5 * AFTER * DRIVER.values, {"kind": "coefficient", "covariates": DRIVER}, 1.5),
        (None, {"kind": "variance"}, 8),
    ],
)
def test_the_options_of_test(course, options, shift):
    data = planted(0.0 * AFTER if course is None else course)
    data = data * (1 + 2 * AFTER[:, None, None] * PATCH * (course is None))
    result = data.dms.regions(**QUICK, **options)
    region = result.sel(region=1)
    assert overlap(result.region_id == 1) > 0.8
    assert abs(region.change_index - 50) <= 3
    np.testing.assert_allclose(region["shift"], shift, rtol=0.15)
    misfit = (region.region_mean - region.region_fit).std() / region.region_mean.std()
    assert misfit < 0.5
    assert "Region 1" in result.dms.summary()


def test_each_variable_of_a_dataset_has_its_own_regions():
    data = xr.Dataset({"calm": field(60, 14, rng=4), "tas": planted(), "pr": -planted(seed=2)})
    data.tas.attrs["units"], data.pr.attrs["units"] = "K", "mm"
    result = data.dms.regions(**QUICK)
    assert sorted(result.region_variable.values) == ["pr", "tas"]
    for number, name in enumerate(result.region_variable.values, start=1):
        assert overlap(result[f"{name}_region_id"] == number) > 0.9
    assert not result.calm_region_id.any()
    assert "units" not in result["shift"].attrs
    assert re.search(r" mm \(95% interval .*?\) from 25", result.dms.summary())


def test_a_batch_is_padded():
    members = [planted(), field(60, 14, rng=4), planted() * np.nan]
    result = xr.concat(members, "member").dms.regions("time", ["y", "x"], **QUICK)
    assert result.n_regions.values.tolist() == [1, 0, 0]
    assert result.pvalue[1:].isnull().all()
    assert_same(result.isel(member=0), members[0].dms.regions(**QUICK))
    summary = result.dms.summary()
    assert all(text in summary for text in ("in 1 of 3", "No region", "Not tested"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calibration": "asymptotic"}, "no law for regions"),
        ({"alpha": 5}, "not a level"),
        ({"alpha": 0.001}, "n_resamples=4999"),
        ({"feature_dim": []}, "only one"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        planted().dms.regions(**options)
