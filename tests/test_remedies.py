"""No caution advises an option that the call already had, or one that it would refuse."""

import numpy as np
import pytest
import xarray as xr

import xdms
from xdms._shared.flags import Flag
from xdms.datasets import field

QUICK = {"calibration": "auto", "n_resamples": 19, "rng": 0, "engine": "numpy"}
NOISE = np.random.default_rng(0).standard_normal((120, 3))
MONTHS = xr.date_range("1990", periods=120, freq="MS")
RUN = xr.DataArray(NOISE, {"time": MONTHS}, ("time", "cell"))
DATA = RUN[:72]
#: The bootstrap sets none of these.
OF_OTHER_CALIBRATIONS = (
    Flag.SERIAL_CORRELATION
    | Flag.TOO_MANY_FEATURES
    | Flag.FEW_EFFECTIVE_FEATURES
    | Flag.SUM_VARIANCE_FALLBACK
    | Flag.HEAVY_TAILS
)


def cautions(result, flags):
    lines = result.assign(flags=int(flags)).dms.summary().splitlines()
    return "\n".join(line for line in lines if line.startswith("Caution"))


@pytest.mark.parametrize(
    ("options", "needless"),
    [
        ({}, ["calibration='auto'", "gaps='keep'", "'month'"]),
        ({"season": "harmonic", "trend": True}, ["'harmonic'", "trend=True"]),
        ({"season": 12, "trend": "smooth"}, ["season=12", "trend="]),
        ({"covariates": DATA[:, 0].rename("nino") ** 2}, ["covariates="]),
        ({"control": RUN}, ["control="]),
        ({"member_dim": "cell"}, ["control"]),
        ({"kind": "covariance"}, ["control"]),
        ({"calibration": "permutation", "gaps": "keep"}, ["'permutation'", "gaps='keep'"]),
    ],
)
def test_no_flag_advises_what_was_passed(options, needless):
    result = DATA.dms.test(**QUICK | options)
    possible = ~OF_OTHER_CALIBRATIONS & ~Flag.NO_USABLE_DATA
    for flags in (possible, Flag.STRONG_PERSISTENCE):
        text = cautions(result, flags)
        assert text
        assert [words for words in needless if words in text] == []


def test_options_that_were_not_passed_are_advised():
    result = DATA.dms.test(**QUICK | {"calibration": "bootstrap"})
    text = cautions(result, ~OF_OTHER_CALIBRATIONS & ~Flag.NO_USABLE_DATA)
    for words in ("season='harmonic'", "gaps='keep'", "trend='smooth'", "covariates=", "control="):
        assert words in text


def test_a_cycle_without_dates_is_told_to_get_them():
    data = DATA.drop_vars("time") + 4 * np.cos(np.arange(72) * np.pi / 6)[:, None]
    summary = data.dms.test(**QUICK).dms.summary()
    assert "Convert the time labels to dates" in summary
    assert "calibration='auto'" not in summary


@pytest.mark.parametrize("method", ["test", "segment", "regions"])
def test_the_warning_advises_no_option_that_was_passed(method):
    warming = field(72, 6, rng=0) + 0.1 * xr.DataArray(np.arange(72), dims="time")
    with pytest.warns(xdms.AssumptionWarning, match="drift") as caught:
        getattr(warming.dms, method)(**QUICK)
    assert "calibration='auto'" not in str(caught[0].message)
