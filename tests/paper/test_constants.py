"""Cells that only their storage moves are constant. Small real variations are data."""

import numpy as np
import pytest

from tests.helpers import ENGINES, assert_same, table
from xdms._shared.constant_cells import is_constant

N = 40
LATER = np.arange(N) >= 25
WOBBLE = np.random.default_rng(0).integers(-1, 2, N)
NOISE = np.random.default_rng(1).standard_normal((N, 20))


def jitter(value, dtype):
    return dtype(value) + np.spacing(dtype(value)) * (WOBBLE + LATER).astype(dtype)


CONSTANT = {
    "float64": jitter(273.15, np.float64),
    "float32": jitter(-1.8, np.float32),
    "upcast": jitter(273.15, np.float32).astype(float),
    "large and upcast": jitter(3e12, np.float32).astype(float),
    "a file in each precision": np.where(LATER, 273.15, float(np.float32(273.15))),
}
VARYING = {
    "on an offset": 1e9 + 1e-3 * NOISE[:, 0],
    "on an offset in float32": (280 + 1e-3 * NOISE[:, 0]).astype(np.float32),
    "above a floor": 1e6 + 1e-3 * NOISE[:, 0].clip(0),
    "tiny": 1e-30 * NOISE[:, 0],
    "0 or 1": LATER.astype(np.float32),
    "counts": (10**7 + WOBBLE).astype(np.float32),
    "large counts": 1e9 + LATER,
    "a creep of one float a step": 1.1 + np.arange(N) * np.spacing(1.1),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", CONSTANT | VARYING)
def test_rounding_is_not_data(name, engine):
    series = (CONSTANT | VARYING)[name]
    values = NOISE.astype(series.dtype)
    values[:, 3] = series
    for data in (table(values), table(values).chunk(time=1), table(values).chunk(time=25, cell=4)):
        result = data.dms.test(engine=engine).compute()
        assert result.n_features == 20 - (name in CONSTANT)
        if name in CONSTANT:
            assert_same(result.drop_isel(cell=3), table(values).drop_isel(cell=3).dms.test())


def test_the_packing_step_is_allowed_for():
    low, high = np.array([5.0, 5.0, np.nan]), np.array([5.01, 5.03, np.nan])
    assert is_constant(low, high, 0.015, float).tolist() == [True, False, False]


@pytest.mark.parametrize("chunks", [None, {"time": 7}])
def test_a_packed_cell_that_moves_by_one_step(chunks):
    counts = np.rint(NOISE * 1000).astype(np.int16)
    counts[:, 3] = 50 + LATER
    packed = table(counts).assign_attrs(scale_factor=0.00123, add_offset=280.7)
    result = (packed.chunk(chunks) if chunks else packed).dms.test().compute()
    assert result.n_features == 19
    assert np.isnan(result.cell_statistic[3])
