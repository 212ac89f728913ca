"""A paragraph for a paper's methods section, from the settings that a result holds."""

import re

import numpy as np
import xarray as xr

from . import finding, netcdf3, reading
from .text import Text, count, joined, listed

#: By the words that cite them.
_REFERENCES = {
    "Wang and Feng, 2023": "Wang, G. and Feng, L. (2023), J. R. Stat. Soc. B 85",
    "Patterson and Thompson, 1971": "Patterson, H. D. and Thompson, R. (1971), Biometrika 58",
    "Siegmund, 1988": "Siegmund, D. (1988), Int. Stat. Rev. 56",
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995), J. R. Stat. Soc. B 57",
    "Freedman and Lane, 1983": "Freedman, D. and Lane, D. (1983), J. Bus. Econ. Stat. 1",
    "Kovács et al., 2023": "Kovács, S., Bühlmann, P., Li, H. and Munk, A. (2023), Biometrika 110",
    "Maris and Oostenveld, 2007": ("Maris, E. and Oostenveld, R. (2007), J. Neurosci. Methods 164"),
    "Wang et al., 2019": "Wang, Y., Zou, C., Wang, Z. and Yin, G. (2019), Random Matrices 8",
    "Yu and Chen, 2021": "Yu, M. and Chen, X. (2021), J. R. Stat. Soc. B 83",
    "Liu et al., 2020": "Liu, B., Zhou, C., Zhang, X. and Liu, Y. (2020), J. R. Stat. Soc. B 82",
}
BASELINES = {
    "wzwy": "the power-enhanced sum test (Wang et al., 2019)",
    "yc": "the max test with a multiplier bootstrap (Yu and Chen, 2021)",
    "lzzl": "the adaptive test with a multiplier bootstrap (Liu et al., 2020)",
}
_COMBINE = {"fisher": "Fisher's rule", "min": "the minimum rule", "cauchy": "the Cauchy rule"}
_SEASONS = {
    "harmonic": "harmonics",
    "month": "a mean for each calendar month",
    "dayofyear": "a mean for each day of the year",
}
_TESTED = {
    "variance": "the absolute differences between consecutive steps",
    "coefficient": "the products of the covariate and each cell's residuals",
    "covariance": "the products of the leading patterns' series",
    "season": "the yearly products of the anomalies with the mean cycle and with its derivative",
}


def _span(values: xr.DataArray, noun: str) -> str:
    used = values.values[values.values > 0] if values.any() else values.values
    low, high = int(np.min(used)), int(np.max(used))
    return count(high, noun) if low == high else f"{low:,} to {count(high, noun)}"


def _is_model(result: xr.Dataset) -> bool:
    """Whether it is today's bootstrap. That of version 0.1 used regression scores."""
    version = tuple(map(int, re.findall(r"\d+", str(result.attrs["xdms_version"]))[:2]))
    return result.attrs["calibration"] == "bootstrap" and (
        version >= (0, 2) or "change_start" in result
    )


def _data(result: xr.Dataset) -> list[str]:
    attrs, dims = result.attrs, reading.batch_dims(result)
    size = _span(result["n_times"], "time step")
    if result["n_features"].max() > 1:
        size += f" of {_span(result['n_features'], 'cell')}"
    variables = reading.names(result, "variables")
    what = listed(variables) + " jointly" * (len(variables) > 1)
    sought = "a step" if finding.on_top(result) else "a change"
    lines = [
        f"We tested {what} ({size}) for {sought} in {finding.subject(result)}"
        f"{finding.on_top(result)}, using xdms {attrs['xdms_version']}."
    ]
    if (tests := result["flags"].size) > 1:
        lines.append(
            f"The {tests:,} entries along {listed([str(dim) for dim in dims])} were tested "
            "separately, with no adjustment for their number."
        )
    if (season := attrs.get("season", "none")) != "none":
        fitted = _SEASONS.get(str(season), f"a mean for each step of a period of {season}")
        lines.append(f"Each cell's seasonal cycle was fitted by {fitted}.")
    if finding.kind(result) != "mean" and (removed := finding.removed(result)):
        lines.append(f"We allowed for {listed(removed)}.")
    if finding.kind(result) in _TESTED:
        lines.append(f"The test was applied to {_TESTED[finding.kind(result)]}.")
    if "n_members" in attrs:
        lines.append(
            f"The change is the one shared by {attrs['n_members']} ensemble members, whose "
            "departures from the ensemble mean were taken as the noise."
        )
    lines += ["Cells were weighted."] * bool(attrs.get("weighted"))
    if result["n_features_dropped"].any():
        lines.append(f"We left out {_span(result['n_features_dropped'], 'cell')} for gaps.")
    elif attrs.get("gaps") == "keep":
        lines.append("Missing values, if any, were left out and not filled in.")
    return lines


def _resamples(result: xr.Dataset, noun: str) -> str:
    return f"{int(result.attrs['n_resamples']):,} {noun} (seed {result.attrs['seed']})"


def _trim(result: xr.Dataset) -> str:
    boundary = result.attrs["boundary"]
    return f"{100 * boundary:g}%" if boundary < 1 else count(int(boundary), "step")


def _papers(result: xr.Dataset) -> list[str]:
    attrs = result.attrs
    settings = f"γ = {attrs['gamma']:g}" + f", {_trim(result)} of each end trimmed" * bool(
        attrs["gamma"]
    )
    if attrs["variance"] == "bartlett":
        scale = f"Bartlett long-run variances (bandwidth {attrs['bandwidth']})"
        lines = [f"We used the max test (Wang and Feng, 2023), with {settings} and {scale}."]
    else:
        lines = [
            f"We used the double-max-sum test (Wang and Feng, 2023), with {settings}, and its max "
            f"and sum joined by {_COMBINE[attrs['combine']]}."
        ]
    if attrs["calibration"] == "asymptotic":
        independent = ", which assume independent time steps" * (attrs["variance"] != "bartlett")
        return [*lines, f"P-values come from the limit laws{independent}."]
    exact = not finding.removed(result) and attrs["season"] != "harmonic"
    what = "whole time steps" if exact else "residuals (Freedman and Lane, 1983)"
    shuffles = _resamples(result, "permutations")
    return [
        *lines,
        f"P-values come from {shuffles} of {what}, which assumes independent time steps.",
    ]


def _bootstrap(result: xr.Dataset) -> list[str]:
    attrs, statistic = result.attrs, "regression scores"
    if _is_model(result):
        statistic = "restricted likelihood ratios (Patterson and Thompson, 1971)"
    joined_by = ", joined over cells by a max and a sum" * bool(result["n_features"].max() > 1)
    lines = [
        f"We used an extension of the double-max-sum test (Wang and Feng, 2023) to serially "
        f"correlated data, based on {statistic}{joined_by}."
    ]
    if (attrs["gamma"], attrs["boundary"]) != (0.5, 0.2):
        lines.append(f"The max had γ = {attrs['gamma']:g} and a boundary of {_trim(result)}.")
    if "bin_steps" in result and result["bin_steps"].max() > 1:
        lines.append(f"Values were first averaged over about {_span(result['bin_steps'], 'step')}.")
    noise = "short and long memory" if "long_memory" in result else "autoregressive memory"
    if "control_steps" in attrs:
        noise += f", fitted with a control run of {count(int(attrs['control_steps']), 'step')}"
    return [
        *lines,
        f"P-values come from {_resamples(result, 'bootstrap resamples')} of noise with {noise}.",
    ]


def _search(result: xr.Dataset) -> list[str]:
    attrs, lines = result.attrs, []
    if "alpha" in attrs:
        level = f"with the chance of any false finding held at {100 * attrs['alpha']:g}%"
    if reading.is_segmentation(result):
        window = attrs["min_window"]
        shortest = "" if window == "auto" else f", in windows of {window} steps or more"
        lines.append(
            f"Changes were sought by seeded binary segmentation (Kovács et al., 2023){shortest}, "
            f"{level}."
        )
    if reading.is_regions(result):
        lines.append(
            f"Regions are clusters of neighbouring cells ({attrs['neighbours']}), ranked by their "
            f"mass among the heaviest clusters of the resamples (Maris and Oostenveld, 2007), "
            f"{level}."
        )
    elif result["n_features"].max() > 1:
        lines.append(
            "Cells count as changed at a false discovery rate of 5% (Benjamini and Hochberg, 1995)."
        )
    if "change_time_lower" in result:
        source = " (Siegmund, 1988)" * _is_model(result)
        lines.append(f"Dates have 95% likelihood ratio intervals{source}.")
    return lines


def describe(obj: xr.Dataset | xr.DataArray) -> Text:
    result = netcdf3.restored(reading.checked(obj))
    lines, method = _data(result), result.attrs["method"]
    if method in BASELINES:
        draws = f", with {_resamples(result, 'resamples')}" if "seed" in result.attrs else ""
        lines.append(f"We used {BASELINES[method]}{draws}. It assumes independent time steps.")
    else:
        bootstrap = result.attrs["calibration"] == "bootstrap"
        test = _bootstrap(result) if bootstrap else _papers(result)
        # Regions take only their null distribution from the test.
        lines += test[not bootstrap and reading.is_regions(result) :] + _search(result)
    text = " ".join(lines)
    cited = sorted(reference for words, reference in _REFERENCES.items() if words in text)
    return joined([text, f"References: {'; '.join(cited)}."] if cited else [text])
