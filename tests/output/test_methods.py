"""Each sentence of `methods()` appears for a run of which it is true, and for no other."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from xdms import baselines
from xdms._output import methods
from xdms._output.methods.run import Run

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 39, "rng": 0, "engine": "numpy"}
PERMUTATION = BOOTSTRAP | {"calibration": "permutation"}
PAPER = {"engine": "numpy"}
SAVED = Path(__file__).parents[1] / "saved"


def noise(n=48, freq="YS", seed=0):
    values = np.random.default_rng(seed).standard_normal((n, 3, 3))
    coords = {"time": xr.date_range("1960", periods=n, freq=freq), "y": range(3), "x": range(3)}
    return xr.DataArray(values, coords, ["time", "y", "x"], "tas")


def with_value(data, where, value):
    data = data.copy()
    data[where] = value
    return data


def without_attrs(result, *names):
    """Return the result as a release that did not record those attributes saved it."""
    result = result.copy()
    result.attrs = {key: value for key, value in result.attrs.items() if key not in names}
    return result


def batch(*entries):
    return xr.concat(entries, "run").dms.test("time", ["y", "x"], **PAPER)


QUIET, MONTHS = noise(), noise(132, "MS")
YEAR = xr.DataArray(np.arange(48), {"time": QUIET.time})
STEP, RAMP = QUIET + 4 * (YEAR >= 30), QUIET + 8 * ((YEAR - 10) / 24).clip(0, 1)
GAPPY = with_value(STEP, np.s_[5:9, 0, 0], np.nan)
STUCK = with_value(STEP, np.s_[5:25, 0, 0], 0.123)
DRIVER = noise(seed=1)[:, 0, 0].drop_vars(["y", "x"]).rename("nino")
WEIGHTS = 1.0 + QUIET.y
HARMONIC = PERMUTATION | {"season": "harmonic"}

RUNS = {
    "paper": lambda: STEP.dms.test(**PAPER),
    "paper, tuned": lambda: STEP.dms.test(gamma=0, combine="min", weights=WEIGHTS, **PAPER),
    "paper, gaps": lambda: GAPPY.dms.test(**PAPER),
    "paper, two variables": lambda: xr.Dataset({"a": STEP, "b": QUIET}).dms.test(**PAPER),
    "bartlett": lambda: STEP.dms.test(variance="bartlett", weights=WEIGHTS, **PAPER),
    "bartlett, 2 lags": lambda: STEP.dms.test(variance="bartlett", bandwidth=2, **PAPER),
    "batch": lambda: batch(STEP, GAPPY),
    "batch, one short": lambda: batch(STEP, QUIET, QUIET.where(YEAR < 5)),
    "batch, one left": lambda: batch(STEP, QUIET * np.nan),
    "permutation": lambda: STEP.dms.test(**PERMUTATION),
    "permutation, gaps": lambda: GAPPY.dms.test(gaps="keep", **PERMUTATION),
    "permutation, trend": lambda: STEP.dms.test(trend=True, **PERMUTATION),
    "permutation, slope": lambda: STEP.dms.test(kind="slope", **PERMUTATION),
    "permutation, link": lambda: STEP.dms.test(
        kind="coefficient", covariates=DRIVER, **PERMUTATION
    ),
    "by month": lambda: MONTHS.dms.test(season="month", **PERMUTATION),
    "by period": lambda: MONTHS.dms.test(season=6, **PERMUTATION),
    "by day": lambda: noise(1100, "D")[:, 0, 0].dms.test(season="dayofyear", **PERMUTATION),
    "by day, of months": lambda: MONTHS.dms.test(season="dayofyear", **PERMUTATION),
    "harmonics, years": lambda: MONTHS.dms.test(**HARMONIC),
    "harmonics, 200 days": lambda: noise(200, "D").dms.test(**HARMONIC),
    "harmonics, 200 hours": lambda: noise(200, "h").dms.test(**HARMONIC),
    "harmonics, a year of hours": lambda: noise(1200, "8h")[:, 0, 0].dms.test(**HARMONIC),
    "bootstrap": lambda: STEP.dms.test(**BOOTSTRAP),
    "bootstrap, quiet": lambda: QUIET.dms.test(**BOOTSTRAP),
    "bootstrap, ramp": lambda: RAMP.dms.test(**BOOTSTRAP),
    "bootstrap, trend": lambda: STEP.dms.test(trend=True, boundary=5, **BOOTSTRAP),
    "bootstrap, γ = 0": lambda: STEP.dms.test(gamma=0, boundary=5, **BOOTSTRAP),
    "bootstrap, one cell": lambda: STEP[:, :1, 0].dms.test(
        boundary=5, weights=WEIGHTS[:1], **BOOTSTRAP
    ),
    "bootstrap, long": lambda: noise(600, "D")[:, 0, 0].dms.test(**BOOTSTRAP),
    "slow swing": lambda: result_of("bootstrap").assign(pvalue=0.2, pvalue_short_memory=0.025),
    "no change": lambda: result_of("slow swing").assign(pvalue_short_memory=0.2),
    "fading": lambda: (QUIET + 9 * (YEAR >= 15) * np.exp((15 - YEAR) / 6)).dms.test(**BOOTSTRAP),
    "staircase": lambda: (QUIET + 9 * (YEAR // 12 % 2)).dms.test(**BOOTSTRAP),
    "areas": lambda: STEP.rename(y="lat", x="lon").dms.test(**BOOTSTRAP | {"calibration": "auto"}),
    "outlier": lambda: with_value(STEP, np.s_[7, 0, 0], 1e9).dms.test(**BOOTSTRAP),
    "codes": lambda: with_value(STEP + 280, np.s_[:4, 0, 0], -999).dms.test(**BOOTSTRAP),
    "stuck": lambda: STUCK.dms.test(**BOOTSTRAP),
    "variance, stuck": lambda: STUCK.dms.test(kind="variance", trend=True, **BOOTSTRAP),
    "covariance": lambda: STEP.dms.test(kind="covariance", weights=WEIGHTS, **BOOTSTRAP),
    "season": lambda: MONTHS.dms.test(kind="season", **BOOTSTRAP),
    "control": lambda: STEP.dms.test(
        control=with_value(noise(100), np.s_[:, 0, 0], 0), **BOOTSTRAP
    ),
    "long control": lambda: noise(48, "D").dms.test(control=noise(1300, "D", seed=1), **BOOTSTRAP),
    "ensemble": lambda: xr.concat([STEP, noise(seed=2)], "member").dms.test(
        member_dim="member", **BOOTSTRAP
    ),
    "segment": lambda: STEP.dms.segment(alpha=0.1, min_window=12, **PAPER),
    "segment, quiet": lambda: QUIET.dms.segment(alpha=0.001, min_window=60, **PAPER),
    "segment, permutation": lambda: STEP.dms.segment(**PERMUTATION),
    "segment, ramp": lambda: RAMP.dms.segment(**BOOTSTRAP),
    "regions": lambda: STEP.dms.regions(weights=WEIGHTS, **BOOTSTRAP),
    "regions, quiet": lambda: QUIET.dms.regions(**PERMUTATION),
    "regions, ramp": lambda: RAMP.dms.regions(**PERMUTATION),
    "regions, long": lambda: noise(600, "D").dms.regions(**PERMUTATION),
    "regions, long, slope": lambda: noise(600, "D").dms.regions(kind="slope", **PERMUTATION),
    "wzwy": lambda: baselines.wzwy(STEP, **PAPER),
    "yc": lambda: baselines.yc(STEP, boundary=5, n_resamples=19, rng=3),
    "lzzl": lambda: baselines.lzzl(STEP, n_resamples=19, rng=3),
    "0.1, test": lambda: xr.load_dataset(SAVED / "format-1-test.nc"),
    "0.1, segment": lambda: xr.load_dataset(SAVED / "format-1-segment.nc"),
    "0.2, harmonics": lambda: without_attrs(result_of("harmonics, 200 days"), "harmonics"),
    "0.2, bootstrap": lambda: result_of("bootstrap").drop_vars("pvalue_short_memory"),
    "0.2, by day": lambda: without_attrs(result_of("by day, of months"), "n_seasons"),
}


@cache
def result_of(run):
    return RUNS[run]()


@cache
def text_of(run):
    return result_of(run).dms.methods()


#: Some words, the runs of which they are true, and runs of which they are false or unknown.
CLAIMS = [
    ("(48 time steps of 9 cells)", ["paper", "batch, one short"], ["paper, gaps"]),
    ("(48 time steps)", ["bootstrap, one cell"], ["paper"]),
    ("a and b jointly", ["paper, two variables"], ["paper"]),
    ("a step in the mean on top of linear trends", ["bootstrap, trend"], ["variance, stuck"]),
    ("We allowed for linear trends", ["variance, stuck"], ["permutation, slope"]),
    ("entries along run were tested separately", ["batch"], ["paper", "batch, one short"]),
    ("Of the 3 entries along run, the 2 with enough data", ["batch, one short"], ["batch"]),
    ("no adjustment for their number", ["batch", "batch, one short"], ["batch, one left"]),
    ("ensemble of 2 members", ["ensemble"], ["batch"]),
    ("left out 1 cell for gaps", ["paper, gaps"], ["permutation, gaps", "batch", "control"]),
    ("left out 0 to 1 cell for gaps", ["batch"], ["batch, one short"]),
    ("left out 1 cell for too little usable data", ["control"], ["long control"]),
    ("not filled in", ["permutation, gaps"], ["paper, gaps"]),
    ("far from all others were set aside", ["outlier"], ["bootstrap", "stuck"]),
    ("codes of missing data, such as -999,", ["codes"], ["bootstrap", "0.1, test"]),
    ("codes of missing data", ["codes"], ["outlier", "bootstrap"]),
    ("straight line were set aside", ["stuck"], ["outlier", "variance, stuck"]),
    (
        "seasonal cycle was fitted",
        ["by month", "harmonics, years", "season", "0.2, by day"],
        ["permutation", "harmonics, 200 days", "harmonics, 200 hours", "0.2, harmonics"],
    ),
    ("harmonics of the year.", ["harmonics, years"], ["by month"]),
    ("of the year and the day", ["harmonics, a year of hours"], ["harmonics, years"]),
    ("daily cycle was fitted", ["harmonics, 200 hours"], ["harmonics, 200 days"]),
    ("each calendar month", ["by month"], ["by period"]),
    ("a period of 6 steps", ["by period"], ["by month"]),
    ("each day of the year", ["by day"], ["by day, of months", "0.2, by day"]),
    ("applied to the absolute differences", ["variance, stuck"], ["stuck"]),
    ("residuals with the covariate", ["permutation, link"], ["permutation, slope"]),
    ("the leading patterns' differences", ["covariance"], ["bootstrap"]),
    ("with the mean cycle", ["season"], ["by month"]),
    ("averaged over about 3 steps", ["bootstrap, long", "regions, long"], ["bootstrap", "by day"]),
    ("normal scores", ["bootstrap", "regions"], ["permutation", "regions, ramp", "0.1, test"]),
    ("power-enhanced sum test", ["wzwy"], ["yc"]),
    ("(Yu and Chen, 2021), with a boundary of 5 steps", ["yc"], ["lzzl"]),
    ("(Liu et al., 2020), with a boundary of 20%", ["lzzl"], ["wzwy"]),
    (
        "double-max-sum test",
        ["paper", "permutation", "bootstrap", "segment", "0.1, test"],
        ["bartlett", "regions", "regions, ramp", "wzwy"],
    ),
    ("boundary", ["paper", "bootstrap, trend"], ["paper, tuned", "bootstrap, γ = 0"]),
    ("dates had a boundary of 5 steps", ["bootstrap, trend"], ["bootstrap, one cell"]),
    ("at each end of a window", ["segment"], ["paper"]),
    ("γ = 0)", ["bootstrap, γ = 0"], ["bootstrap"]),
    ("Fisher's rule", ["paper", "permutation"], ["paper, tuned", "bartlett", "bootstrap"]),
    ("bandwidth of the cube root", ["bartlett"], ["bartlett, 2 lags", "paper"]),
    ("bandwidth of 2 lags", ["bartlett, 2 lags"], ["bartlett"]),
    ("adapted to a change of slope", ["permutation, slope"], ["permutation, trend"]),
    ("restricted likelihood", ["bootstrap", "regions"], ["regions, ramp", "0.1, test"]),
    ("over cells by a max", ["bootstrap"], ["bootstrap, one cell", "covariance", "regions"]),
    (
        "field's mean and 2 leading patterns",
        ["bootstrap"],
        ["bootstrap, one cell", "covariance", "regions", "0.1, test"],
    ),
    (
        "pooled over steps and gradual changes",
        ["bootstrap", "variance, stuck", "segment, ramp"],
        ["bootstrap, trend", "covariance", "regions", "permutation"],
    ),
    ("a step at each date by least squares", ["regions, ramp"], ["regions, long, slope"]),
    ("weighted", ["paper, tuned"], ["paper", "bartlett", "bootstrap, one cell"]),
    ("weighted in the sum", ["paper, tuned"], ["regions", "covariance"]),
    ("the limit laws", ["paper", "bartlett", "wzwy"], ["segment", "permutation", "yc"]),
    ("independent time steps", ["paper", "permutation", "yc"], ["bartlett", "bootstrap"]),
    ("19 resamples (seed 3) of a Gaussian multiplier", ["yc", "lzzl"], ["wzwy"]),
    (
        "39 permutations (seed 0) of whole time steps",
        ["permutation", "harmonics, 200 days", "segment, permutation", "regions, ramp"],
        ["permutation, slope", "permutation, gaps", "regions, long", "0.2, harmonics"],
    ),
    (
        "of residuals (Freedman",
        ["permutation, trend", "permutation, slope", "permutation, link", "harmonics, years"],
        ["permutation", "harmonics, 200 days", "0.2, harmonics"],
    ),
    ("within each season", ["by month", "by period"], ["harmonics, years", "0.2, by day"]),
    ("of those averages", ["regions, long"], ["regions, long, slope"]),
    ("of the averaged residuals", ["regions, long, slope"], ["regions, long"]),
    ("39 bootstrap resamples (seed 0)", ["bootstrap", "regions"], ["permutation"]),
    ("short and long memory", ["bootstrap", "segment, ramp"], ["0.1, test"]),
    ("control run of 100 steps.", ["control"], ["ensemble"]),
    ("at most the last 1,280", ["long control"], ["control"]),
    ("seeded binary", ["segment", "0.1, segment"], ["paper", "regions", "segment, ramp"]),
    ("tested between its neighbours", ["segment, ramp"], ["segment", "0.1, segment", "bootstrap"]),
    ("a lasting or a fading step", ["bootstrap"], ["bootstrap, trend", "0.2, bootstrap"]),
    ("that for several steps", ["staircase"], ["bootstrap", "paper"]),
    ("the cells' areas", ["areas"], ["bootstrap", "regions", "paper, tuned"]),
    ("short memory alone (p", ["bootstrap", "regions"], ["permutation", "0.2, bootstrap"]),
    ("showed a significant change", ["bootstrap"], ["no change", "slow swing", "paper"]),
    ("slow natural swings could explain", ["slow swing"], ["bootstrap", "no change"]),
    ("showed no significant change", ["no change"], ["bootstrap", "slow swing"]),
    ("(Hoeting et al., 1999)", ["bootstrap, quiet", "regions"], ["paper", "variance, stuck"]),
    ("a decade (95% interval", ["bootstrap", "segment, ramp"], ["paper", "regions", "season"]),
    ("the change that fitted best was +", ["bootstrap"], ["segment, ramp", "permutation"]),
    ("half of which had gone by 19", ["fading"], ["bootstrap", "paper"]),
    ("whichever marks more", ["bootstrap"], ["paper", "variance, stuck"]),
    ("in windows of about", ["segment"], ["segment, quiet", "segment, permutation"]),
    ("nominal 10% chance", ["segment"], ["segment, permutation"]),
    ("clusters of neighbouring cells", ["regions", "regions, quiet"], ["segment"]),
    (
        "false discovery rate",
        ["paper", "segment"],
        ["bootstrap, one cell", "segment, quiet", "regions", "wzwy"],
    ),
    (
        "Dates have",
        ["bootstrap", "segment", "regions", "0.1, segment"],
        ["paper", "permutation", "bootstrap, quiet", "segment, quiet", "regions, quiet"],
    ),
    (
        "ratio intervals",
        ["bootstrap, trend"],
        ["bootstrap, ramp", "segment, ramp", "regions, ramp"],
    ),
    ("likelihood ratio intervals", ["bootstrap", "segment", "regions"], ["0.1, segment"]),
    ("widened if need be", ["segment, permutation"], ["segment"]),
    ("a fitted ramp", ["bootstrap, ramp", "segment, ramp", "regions, ramp"], ["bootstrap"]),
]


@pytest.mark.parametrize(("words", "true_of", "false_of"), CLAIMS, ids=[row[0] for row in CLAIMS])
def test_a_claim_is_made_only_where_it_is_true(words, true_of, false_of):
    assert [run for run in true_of if words not in text_of(run)] == []
    assert [run for run in false_of if words in text_of(run)] == []


@pytest.mark.parametrize("write", methods._SENTENCES, ids=lambda write: write.__name__)
def test_every_sentence_has_a_claim(write):
    assert any(
        words in (write(Run(result_of(run))) or "")
        for words, true_of, _ in CLAIMS
        for run in true_of
    )


def test_the_references_are_the_works_cited():
    for run in RUNS:
        paragraph, references = text_of(run).split("\nReferences: ")
        cited = set(re.findall(r"\((\w+)[^()]*, (\d{4})\)", paragraph))
        assert set(re.findall(r"(?:^|; )(\w+)[^;]*\((\d{4})\)", references)) == cited, run


@pytest.mark.parametrize(("n", "freq"), [(200, "D"), (200, "h"), (30, "MS")])
def test_a_cycle_is_claimed_if_and_only_if_it_changed_the_result(n, freq):
    data = noise(n, freq)
    result, without = data.dms.test(**HARMONIC), data.dms.test(**PERMUTATION)
    assert ("cycle was fitted" in result.dms.methods()) == (result.z_sum != without.z_sum)


def test_a_batch_with_a_step_and_a_ramp_describes_both():
    result = xr.concat([STEP, RAMP], "run").dms.test("time", ["y", "x"], **BOOTSTRAP)
    assert "The dates of steps have approximate 95%" in result.dms.methods()
    assert "a fitted ramp" in result.dms.methods()
    assert result.isel(run=1).dms.methods() == text_of("bootstrap, ramp")


def test_an_entry_that_was_not_tested_has_no_methods():
    assert "could not be tested" in result_of("batch, one left").isel(run=1).dms.methods()


@pytest.mark.parametrize(
    ("run", "score"),
    [
        ("paper", "CUSUM"),
        ("permutation", "CUSUM"),
        ("segment", "CUSUM"),
        ("permutation, slope", "z-score"),
        ("bootstrap", "z-score"),
        ("segment, ramp", "z-score"),
    ],
)
def test_only_a_cusum_is_called_one(run, score):
    result = result_of(run)
    assert result.dms.plot.evidence().get_ylabel() == f"Evidence\n({score})"
    evidence = {"max_statistic", "sum_statistic", "max_profile", "sum_profile", "cell_statistic"}
    evidence.add("evidence_threshold")
    described = {name for name in result if score in result[name].long_name}
    assert described == evidence & set(result)
    assert any("CUSUM" in result[name].long_name for name in result) == (score == "CUSUM")
