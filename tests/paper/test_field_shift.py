"""The shift at the field's date, against plain means."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, ENGINES, Store, grid, table


def by_hand(data, result):
    date = data.time[int(result.change_index)]
    after, before = (
        data.where(side).mean("time") for side in (data.time >= date, data.time < date)
    )
    return (after - before).where(result.cell_statistic.notnull())


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("at", [3, 20, 41])
@pytest.mark.parametrize(
    ("chunks", "settings"),
    [
        (None, {}),
        ({"time": 1}, {}),
        ({"lat": 2}, {}),
        ({"time": 7, "lon": 4}, AS_IF_LARGE),
        ({"time": 2}, AS_IF_LARGE | {"xdms.step-bytes": 1}),
    ],
)
def test_with_gaps_weights_and_reversed_time(engine, at, chunks, settings):
    data = grid() + 280
    data[at:] += 5
    data[:, 1, 1] = 3
    data[[0, 18, 19, 44]] = data[9, 0, 0] = np.nan
    data[:, 2, 2] = np.inf
    weights = xr.ones_like(data[0], float).drop_vars("time")
    weights[2, 2] = 0
    data = data.isel(time=slice(None, None, -1))
    with dask.config.set(settings):
        given = data.chunk(chunks) if chunks else data
        result = given.dms.test(weights=weights, engine=engine).compute()
    assert (result.change_index, result.field_shift.count()) == (47 - at, 33)
    assert result.field_shift.units == "K"
    np.testing.assert_allclose(result.field_shift, by_hand(data, result), rtol=1e-9)


@pytest.mark.parametrize("settings", [{}, AS_IF_LARGE])
@pytest.mark.parametrize("chunks", [None, {"time": 5, "member": 2}])
def test_each_entry_has_its_own_date(chunks, settings):
    members = [grid(), grid(seed=1).copy(data=grid(seed=1).values[::-1]), grid() * np.nan]
    data = xr.concat(members, "member").to_dataset()
    data["pr"] = data.tas**2
    with dask.config.set(settings):
        result = (data.chunk(chunks) if chunks else data).dms.test("time", ["lat", "lon"]).compute()
    assert result.change_index[0] != result.change_index[1]
    assert not result.tas_field_shift[2].count()
    for i in range(2):
        for name in data:
            own = result.isel(member=i).rename({f"{name}_cell_statistic": "cell_statistic"})
            np.testing.assert_allclose(own[f"{name}_field_shift"], by_hand(data[name][i], own))


def test_a_long_record_is_read_again_only_near_the_date():
    values = np.random.default_rng(0).standard_normal((640, 4))
    values[333:] += 5
    store = Store(table(values))
    with dask.config.set({"xdms.series-bytes": 0, "xdms.step-bytes": 1, "xdms.threads": 2}):
        shift = store.open((2, 4)).dms.test().field_shift.compute()
    np.testing.assert_allclose(shift, values[333:].mean(axis=0) - values[:333].mean(axis=0))
    # There are 32 lanes of ten chunks, and at most half of one is needed.
    assert 0 < sum(store.reads.values()) - 2 * 320 <= 5
