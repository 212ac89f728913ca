"""Sentences on the test statistic and its settings.

Each public function returns its sentence, or None if that is not true of the run. `__init__.py`
puts them in order.
"""

from ..._shared.flags import Flag
from ..._shared.options import Options
from ..results import reading
from ..text import count
from ..words import finding
from .run import Run

BASELINES = {
    "wzwy": "the power-enhanced sum test (Wang et al., 2019)",
    "yc": "the max test of unscaled CUSUM statistics (Yu and Chen, 2021)",
    "lzzl": "the data-adaptive test (Liu et al., 2020)",
}
_COMBINE = {"fisher": "Fisher's rule", "min": "the minimum rule", "cauchy": "the Cauchy rule"}
_LIKELIHOOD_RATIOS = "restricted likelihood ratios (Patterson and Thompson, 1971)"


def _boundary(run: Run) -> str:
    """Return the boundary in words, such as "a boundary of 20% at each end"."""
    boundary = run.attrs["boundary"]
    size = f"{100 * boundary:g}%" if boundary < 1 else count(int(boundary), "step")
    ends = "each end of a window" if run.is_segmentation else "each end"
    return f"a boundary of {size} at {ends}"


def _is_of_patterns(run: Run) -> bool:
    """Return whether the p-value is that of a few series of patterns, and not that of the cells."""
    return finding.kind(run.result) == "covariance"


def comparison_test(run: Run) -> str | None:
    """Name the test of `xdms.baselines` that was used."""
    if not run.is_baseline:
        return None
    return f"We used {BASELINES[run.attrs['method']]}, with {_boundary(run)}."


def papers_test(run: Run) -> str | None:
    """Name the paper's test and its settings, with the limit laws or the permutation."""
    if run.is_baseline or run.is_regions or run.calibration == "bootstrap":
        return None
    settings = f"γ = {run.attrs['gamma']:g}"
    if run.attrs["gamma"]:
        settings += f" and {_boundary(run)}"
    if run.attrs["variance"] == "bartlett":
        bandwidth = run.attrs["bandwidth"]
        if bandwidth == "auto":
            lags = "the cube root of the record's length"
        else:
            lags = count(int(bandwidth), "lag")
        return (
            f"We used the max test (Wang and Feng, 2023), with {settings}, and scaled each cell by "
            f"its Bartlett long-run variance, with a bandwidth of {lags}."
        )
    adapted = ", adapted to a change of slope" if run.kind.kink else ""
    return (
        f"We used the double-max-sum test (Wang and Feng, 2023){adapted}, with {settings}, and "
        f"joined its max and sum by {_COMBINE[run.attrs['combine']]}."
    )


def bootstrap_test(run: Run) -> str | None:
    """Name the statistic that the bootstrap uses."""
    if run.is_regions or run.calibration != "bootstrap":
        return None
    test = (
        "We used an extension of the double-max-sum test (Wang and Feng, 2023) to serially "
        "correlated data"
    )
    if not run.is_likelihood_bootstrap:
        return f"{test}."
    if not run.is_field:
        return f"{test}, based on {_LIKELIHOOD_RATIOS}."
    series = "those products" if _is_of_patterns(run) else "cells"
    return f"{test}, based on {_LIKELIHOOD_RATIOS}, joined over {series} by a max and a sum."


def patterns(run: Run) -> str | None:
    """Say that the field's mean and leading patterns were tested beside its cells."""
    if not run.is_likelihood_bootstrap or run.is_regions or _is_of_patterns(run):
        return None
    if not run.values("n_shared_modes").all():
        return None
    return (
        f"The max was also taken over the field's mean and "
        f"{run.counted('n_shared_modes', 'leading pattern')}, and over the cells' residuals on "
        "those patterns."
    )


def shapes(run: Run) -> str | None:
    """List the shapes of change that were tried."""
    # On top of a trend or of covariates, the p-value is for a step alone.
    if (
        not run.is_likelihood_bootstrap
        or "pvalue_gradual" not in run.result
        or finding.on_top(run.result)
    ):
        return None
    pooled = "The evidence was pooled over steps and gradual changes"
    if not reading.has_two_pvalues(run.result):
        return f"{pooled}."
    return (
        f"{pooled}: a lasting or a fading step, a ramp that has ended or is still under way, a "
        "line, a step on a line, and a smooth drift."
    )


def several_steps(run: Run) -> str | None:
    """Say that several steps were fitted together."""
    if run.is_regions or not reading.has_two_pvalues(run.result):
        return None
    if not run.flagged(Flag.SEVERAL_CHANGES):
        return None
    return "The evidence included that for several steps, fitted together."


def region_scores(run: Run) -> str | None:
    """Say how `regions` scored each cell."""
    if not (run.is_regions and run.has_likelihoods):
        return None
    change = "a change of slope" if run.kind.kink else "a step"
    scores = _LIKELIHOOD_RATIOS if run.is_likelihood_bootstrap else "least squares"
    return f"Each cell was scored for {change} at each date by {scores}."


def tuning(run: Run) -> str | None:
    """Name the settings of the bootstrap and of regions that are not the defaults."""
    if not (run.is_regions or run.calibration == "bootstrap"):
        return None
    if run.attrs["gamma"] == 0:  # there is then no boundary
        return "Dates in the middle of the record were given more weight (γ = 0)."
    if run.attrs["boundary"] == Options.boundary or not run.is_field:
        return None
    return f"The search over dates had {_boundary(run)}."


def weights(run: Run) -> str | None:
    """Say where in the statistic the cells' weights came in."""
    has_only_a_max = run.attrs.get("variance") == "bartlett"  # a max ignores weights
    if not run.attrs.get("weighted") or not run.is_field or has_only_a_max:
        return None
    if run.is_regions:
        return "Cells were weighted in the mass of a cluster."
    if _is_of_patterns(run):
        return "Cells were weighted in the patterns."
    return "Cells were weighted in the sum."


def areas(run: Run) -> str | None:
    """Say that the weights were areas."""
    if run.attrs.get("weights") != "area" or not run.is_field:
        return None
    return "The weights were the cells' areas on the latitude-longitude grid."
