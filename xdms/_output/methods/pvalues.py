"""Sentences on where the p-values come from.

Each public function returns its sentence, or None if that is not true of the run. `__init__.py`
puts them in order.
"""

from ..._series.record import MOST_BINS, MOST_CONTROL_BINS
from ..text import count
from ..words import finding
from .run import Run

_INDEPENDENT = "independent time steps"
_RESIDUALS = "residuals (Freedman and Lane, 1983)"


def _resamples(run: Run, noun: str) -> str:
    """Return words such as "499 permutations (seed 0)"."""
    return f"{int(run.attrs['n_resamples']):,} {noun} (seed {run.attrs['seed']})"


def limit_laws(run: Run) -> str | None:
    """Say that the p-values are asymptotic, and what that assumes."""
    if run.calibration != "asymptotic":
        return None
    # In short windows, a gamma law takes the place of the sum's limit law.
    laws = "large-sample approximations" if run.is_segmentation else "the limit laws"
    if run.attrs.get("variance") == "bartlett":
        return f"P-values come from {laws}."
    return f"P-values come from {laws}, which assume {_INDEPENDENT}."


def multiplier_bootstrap(run: Run) -> str | None:
    """Describe the bootstrap of the comparison tests."""
    if run.calibration != "multiplier bootstrap":
        return None
    return (
        f"P-values come from {_resamples(run, 'resamples')} of a Gaussian multiplier bootstrap, "
        f"which assumes {_INDEPENDENT}."
    )


def _permuted(run: Run) -> str:
    """Return what was permuted."""
    season, harmonics = run.attrs["season"], run.attrs.get("harmonics")
    has_seasonal_means = season not in ("none", "harmonic")
    has_harmonics = harmonics not in (None, "none")
    # A test of the slope fits a line, and a test of a link fits its covariate.
    has_regressors = finding.removed(run.result) or run.kind.kink or run.kind.driven
    if has_seasonal_means or has_harmonics or has_regressors:
        if run.is_averaged:
            return f"the averaged {_RESIDUALS}"
        return f"{_RESIDUALS} within each season" if "n_seasons" in run.attrs else _RESIDUALS
    if run.is_averaged:
        return "those averages"
    if season == "harmonic" and harmonics is None:  # it was not recorded whether any were fitted
        return "the tested series"
    if run.attrs["gaps"] == "keep":  # a cell's gaps may stay in place while its values move
        return "each cell's values, in an order that all cells share"
    return "whole time steps"


def permutation(run: Run) -> str | None:
    """Say what was permuted, and how often."""
    if run.calibration != "permutation":
        return None
    assumed = "that they are independent" if run.is_averaged else _INDEPENDENT
    return (
        f"P-values come from {_resamples(run, 'permutations')} of {_permuted(run)}, "
        f"which assumes {assumed}."
    )


def bootstrap(run: Run) -> str | None:
    """Say how many records the bootstrap simulated, and from what."""
    if run.calibration != "bootstrap":
        return None
    source = f"P-values come from {_resamples(run, 'bootstrap resamples')}"
    if not run.is_likelihood_bootstrap:
        return f"{source}."
    return f"{source} of Gaussian noise, from a fitted model that allows for short and long memory."


def control_run(run: Run) -> str | None:
    """Say how much of a control run was used to fit the noise."""
    if "control_steps" not in run.attrs:
        return None
    n_steps = int(run.attrs["control_steps"])
    fitted = f"The noise was fitted with the help of a control run of {count(n_steps, 'step')}"
    most_used = int(MOST_CONTROL_BINS * max(run.values("n_times").max() / MOST_BINS, 1))
    if run.is_likelihood_bootstrap and n_steps > most_used:
        return f"{fitted}, of which at most the last {most_used:,} with data were used."
    return f"{fitted}."
