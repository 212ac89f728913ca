"""Check an installed xdms that has only its required dependencies. Run it with `python -I`."""

import json
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import xarray as xr

import xdms


def main():
    assert Path(xdms.__file__).is_relative_to(sys.prefix)
    assert files("xdms").joinpath("py.typed").is_file()
    case = json.loads(Path(__file__).with_name("reference-values.json").read_text())["synthetic"][1]
    values = np.random.RandomState(case["seed"]).standard_normal((case["n"], case["p"]))
    result = xr.DataArray(values, dims=["time", "cell"]).chunk(time=30).dms.test().compute()
    assert result.attrs["engine"] == "numpy"
    np.testing.assert_allclose(result.pvalue, case["expected"]["pvalue_gamma05"], rtol=1e-6)
    print(result.dms.summary())


if __name__ == "__main__":
    main()
