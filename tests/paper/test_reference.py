"""The output of the authors' R package."""

import numpy as np
import pytest

from tests.helpers import ENGINES, REFERENCE, reference_data
from xdms import baselines

CASES = REFERENCE["synthetic"] + REFERENCE["real"]
BOOTSTRAPPED = [case for case in CASES if "pvalue_yc_4000_draws" in case["expected"]]


@pytest.mark.parametrize("chunks", [None, {"time": 7}])
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", CASES, ids=lambda case: str(case.get("seed", case.get("file"))))
def test_reference_values(case, engine, chunks):
    data, n, p = reference_data(case), case["n"], case["p"]
    data = data.chunk(chunks) if chunks else data
    options = {"boundary": case["boundary"], "engine": engine}
    half, zero, smallest, cauchy = (
        data.dms.test(**options, **more).compute()
        for more in ({}, {"gamma": 0}, {"combine": "min"}, {"combine": "cauchy"})
    )
    assert (half.n_times, half.n_features) == (n, p)
    variance = ((half.sum_statistic - (n + 2) * p) / half.z_sum) ** 2
    found = {
        "max_gamma0": zero.max_statistic,
        "max_gamma05": half.max_statistic,
        "sum": half.sum_statistic,
        "sum_variance": variance,
        "z_sum": half.z_sum,
        "pvalue_sum": half.pvalue_sum,
        "pvalue_max_gamma0": zero.pvalue_max,
        "pvalue_max_gamma05": half.pvalue_max,
        "pvalue_gamma0": zero.pvalue,
        "pvalue_gamma05": half.pvalue,
        "pvalue_gamma05_min": smallest.pvalue,
        "pvalue_gamma05_cauchy": cauchy.pvalue,
        "pvalue_wzwy": baselines.wzwy(data, **options).pvalue,
    }
    found["trace_r2"], found["fourth_moment"] = trace_and_fourth(data, engine)
    for name, value in case["expected"].items():
        if not name.endswith("draws"):
            rtol = 1e-6 if name.startswith("pvalue") else 1e-8
            np.testing.assert_allclose(found[name], value, rtol=rtol, err_msg=name)


def trace_and_fourth(data, engine):
    """These two are not in the result."""
    from tests.paper.inside import examine
    from xdms._paper import diagnostics
    from xdms._shared.options import Options
    from xdms._shared.types import Block, Clock

    values = data.values.reshape(len(data), -1)
    block = Block(values, np.ones(values.shape[1]), np.arange(values.shape[1]))
    evidence = examine(block, Clock(np.arange(len(data))), Options(engine=engine))
    return diagnostics.trace_and_fourth(evidence.noise)


@pytest.mark.parametrize(("name", "draws"), [("yc", 4000), ("lzzl", 2000)])
@pytest.mark.parametrize("case", BOOTSTRAPPED, ids=lambda case: str(case["seed"]))
def test_bootstrap_baselines_within_monte_carlo_error(case, name, draws):
    expected = case["expected"][f"pvalue_{name}_{draws}_draws"]
    test = getattr(baselines, name)
    result = test(reference_data(case), boundary=case["boundary"], n_resamples=8000, rng=0)
    error = np.sqrt(expected * (1 - expected) * (1 / draws + 1 / 8000))
    assert abs(result.pvalue - expected) < 3 * error
