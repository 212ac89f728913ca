"""What must not matter: chunking, dimension order, engine, and each cell's units."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import AS_IF_LARGE, ENGINES, SERIES, assert_same, without_series

IN_CELLS_UNITS = {"cell_shift", "field_shift", "field_drift", "cell_std"}
IN_CELLS_UNITS |= {"field_change", "field_change_stderr"}


@st.composite
def chunks(draw, size):
    if draw(st.integers(0, 3)) == 0:
        return (1,) * size
    cuts = draw(st.sets(st.integers(0, size), max_size=4))
    return tuple(np.diff(sorted({0, size, *cuts})).tolist())


@st.composite
def pairs(draw, shortest=10):
    """A field with a mask and gaps, and the same field in disguise, with the scales used."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(shortest, 60)), draw(st.integers(2, 4)), draw(st.integers(3, 5))
    values = rng.standard_normal(shape)
    values[shape[0] // 2 :, 0] += draw(st.sampled_from([0, 3]))
    if draw(st.booleans()):
        values[:, 1, 0], values[:, 1, 1] = np.nan, 5
        values[rng.choice(shape[0], 2)], values[3, -1, -1] = np.nan, np.nan
    data = xr.DataArray(values, dims=["time", "y", "x"])
    scale = xr.DataArray(10 ** rng.uniform(-6, 6, shape[1:]), dims=["y", "x"])
    other = ((data + rng.uniform(-300, 300, shape[1:])) * scale).transpose(
        *draw(st.permutations(data.dims))
    )
    other = other.copy(data=np.ascontiguousarray(other))
    if draw(st.integers(0, 4)):
        other = other.chunk({dim: draw(chunks(size)) for dim, size in other.sizes.items()})
    return data, other, scale


def check(pair, engine, large, **options):
    data, other, scale = pair
    with dask.config.set(AS_IF_LARGE if large else {}):
        result = other.dms.test(engine=engine, **options).compute(scheduler="sync")
    for name in IN_CELLS_UNITS & set(result):
        result[name] = result[name] / scale
    # The mean over cells follows their units, so it is checked on the disguised field below.
    of_mean = [name for name in result if name.startswith("mean_")]
    expected = without_series(data.dms.test(engine="numpy", **options))
    assert_same(result, expected.drop_vars(of_mean, errors="ignore"))
    whole = other.compute().transpose(*data.dims).dms.test(engine="numpy", **options)
    names = SERIES + of_mean
    assert_same(result[names] / scale.max(), whole[names] / scale.max())


@settings(max_examples=80)
@given(
    pairs(),
    st.sampled_from(ENGINES),
    st.booleans(),
    st.sampled_from([0, 0.5]),
    st.sampled_from(["difference", "bartlett"]),
)
def test_the_papers_test(pair, engine, large, gamma, variance):
    check(pair, engine, large, gamma=gamma, variance=variance)


@pytest.mark.slow
@given(
    pairs(shortest=24),
    st.sampled_from(ENGINES),
    st.booleans(),
    st.fixed_dictionaries(
        {
            "calibration": st.sampled_from(["permutation", "bootstrap"]),
            "gamma": st.sampled_from([0, 0.5]),
            "gaps": st.sampled_from(["drop", "keep"]),
            "season": st.sampled_from([None, 3]),
            "trend": st.booleans(),
        }
    ),
)
def test_resampling_with_one_seed(pair, engine, large, options):
    check(pair, engine, large, n_resamples=19, rng=5, **options)
