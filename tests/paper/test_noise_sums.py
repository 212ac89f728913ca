"""The sums that a resampled test takes from whole series are those of the paper's scan."""

from dataclasses import fields

import numpy as np
import pytest

from tests.paper.inside import examine
from xdms import _engines
from xdms._series.sum_noise import sum_noise
from xdms._shared.census import Census
from xdms._shared.noise_sums import NoiseSums
from xdms._shared.options import MIN_STEPS, Options
from xdms._shared.types import Block, Clock
from xdms.datasets import field

SUMS = [field.name for field in fields(NoiseSums) if field.name != "census"]
ONLY_FOR_THE_PAPER = ["fourth", "quartic", "step_gains", "line_gain"]


def awkward_cells(n):
    """Noise, a clear step, a cycle, a walk, a bare step, a lone spike and a constant."""
    rng, time = np.random.default_rng(n), np.arange(n)
    values = rng.standard_normal((n, 7))
    values[n // 3 :, 1] += 8
    values[:, 2] += 3 * np.cos(2 * np.pi * time / 12)
    values[:, 3] = values[:, 3].cumsum()
    values[:, 4:] = np.column_stack([time > n // 2, time == 2, np.zeros(n)])
    return values, rng.uniform(0.5, 2, 7)


def direct(values, weights, clock, for_bootstrap=False):
    census = Census(np.ones(len(values), bool), used=np.count_nonzero(values.std(axis=0)))
    return sum_noise(values, weights, census, clock, for_bootstrap)


def assert_same(sums, expected, names=SUMS):
    assert sums.census.used == expected.census.used
    for name in names:
        actual, desired = getattr(sums, name), getattr(expected, name)
        np.testing.assert_allclose(actual, desired, 1e-9, 1e-9, err_msg=name, strict=True)


@pytest.mark.parametrize("period", [None, 12.0])
@pytest.mark.parametrize("n", [MIN_STEPS, 41, 300])
def test_the_direct_sums_equal_the_scans(n, period):
    (values, weights), clock = awkward_cells(n), Clock(np.arange(float(n)), period)
    scanned = examine(Block(values, weights, np.arange(7)), clock, Options(engine="numpy")).noise
    assert_same(direct(values, weights, clock), scanned)
    for_bootstrap = direct(values, weights, clock, for_bootstrap=True)
    assert_same(for_bootstrap, scanned, set(SUMS) - set(ONLY_FOR_THE_PAPER))


def test_tiles_merge_to_the_whole_even_if_one_is_constant():
    (values, weights), clock = awkward_cells(41), Clock(np.arange(41.0), 12.0)
    tiles = (slice(2), slice(2, 6), slice(6, 7))
    first, second, constant = (direct(values[:, tile], weights[tile], clock) for tile in tiles)
    whole = direct(values, weights, clock)
    assert_same(constant.merge(first).merge(second), whole)
    assert_same(first.merge(second.merge(constant)), whole)


@pytest.mark.parametrize("calibration", ["bootstrap", "permutation"])
def test_a_resampled_test_neither_loads_nor_waits_for_the_papers_kernels(calibration, monkeypatch):
    packages, load, settle = set(), _engines.load, _engines.settle

    def noting_load(package, engine):
        packages.add(package)
        return load(package, engine)

    def noting_settle(engine, job, *others):
        packages.update(kernels.package for kernels in job.kernels)
        return settle(engine, job, *others)

    monkeypatch.setattr(_engines, "load", noting_load)
    monkeypatch.setattr(_engines, "settle", noting_settle)
    field(40, 2, rng=0).dms.test(calibration=calibration, n_resamples=19, rng=0, engine="numpy")
    assert packages == {"xdms._model" if calibration == "bootstrap" else "xdms._permutation"}
