"""The settings of a test, checked once."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .kinds import KINDS, Kind

AUTO = "auto"
#: The ways to remove a seasonal cycle that have a name. A period in steps is the other.
SEASONS = ("harmonic", "month", "dayofyear")
# The limits below are judgements, except where a reason is given.
#: The fewest time steps with data that a record or a cell can be tested on.
MIN_STEPS = 8
#: The fewest cycles for a change in the seasonal cycle, where each counts as one step.
MIN_CYCLES = 10
#: The fewest resamples that can give a p-value of 0.05, which is 1 / (19 + 1).
MIN_RESAMPLES = 19
#: The shortest control run, in lengths of the field. A shorter one says no more of slow noise
#: than the field does.
LEAST_CONTROL = 1.5
#: The most resamples, enough for a p-value of 1e-5. Time and memory grow with the number.
MAX_RESAMPLES = 100_000
#: The longest period in steps, which is above a year of half-hours.
MAX_SEASON = 20_000
#: The most separate tests in a call, which is above one for each cell of a quarter-degree globe.
#: Each takes a millisecond or more.
MAX_BATCH_ENTRIES = 2_000_000

#: The options that take one of a few values.
CHOICES: dict[str, tuple[Any, ...]] = {
    "gamma": (0, 0.5),
    "combine": ("fisher", "min", "cauchy"),
    "variance": ("difference", "bartlett"),
    "gaps": ("drop", "raise", "keep"),
    "calibration": ("asymptotic", "permutation", "bootstrap", AUTO),
    "trend": (False, True, "smooth"),
    "kind": tuple(KINDS),
    "engine": (None, "numpy", "numba"),
}
#: What someone who gave a wrong value was probably after.
_HINTS = {
    "trend": " True is a straight line. To remove a series of your own, pass it as covariates=.",
    "variance": " To test for a change in variance, use kind='variance'.",
}


def is_count(value: object, least: int) -> bool:
    """Return whether `value` is an integer, not a bool, of at least `least`."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def check_batch(sizes: Mapping[Hashable, int]) -> None:
    """Refuse more separate tests than one call can finish."""
    if (entries := math.prod(sizes.values())) > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"The dimensions {list(sizes)} make a batch of {entries:,} separate tests, above the "
            f"limit of {MAX_BATCH_ENTRIES:,}. Add them to feature_dim, which still gives a p-value "
            "for each cell, or test a part at a time."
        )


def draw_seed(rng: Any) -> int:
    """Return a seed from the user's `rng`, so that a lazy result is the same whenever computed."""
    if is_count(rng, 0):
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"rng={rng!r} is not a seed. Pass a non-negative int, a numpy Generator or None."
        ) from error


@dataclass(frozen=True)
class Options:
    """The checked settings of a call. ``DMSAccessor.test`` gives the meaning of each field."""

    gamma: float = 0.5
    boundary: float = 0.2
    combine: str = "fisher"
    variance: str = "difference"
    bandwidth: int | None = None
    gaps: str = "drop"
    calibration: str = "asymptotic"
    n_resamples: int = 499
    seed: int = 0
    season: str | int | None = None
    trend: bool | str = False
    kind: str = "mean"
    engine: str | None = None

    def __post_init__(self) -> None:
        self._check_choices()
        self._check_numbers()
        self._check_season()
        self._check_together()
        if not self.resampled:  # the seed is unused, and equal calls must give equal graphs
            object.__setattr__(self, "seed", 0)

    def _check_choices(self) -> None:
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if np.ndim(value) or value not in allowed:
                listed = ", ".join(map(repr, allowed))
                shown = f"<{type(value).__name__}>" if np.ndim(value) else repr(value)
                raise ValueError(
                    f"{name}={shown} is not an option. Use one of {listed}.{_HINTS.get(name, '')}"
                )

    def _check_numbers(self) -> None:
        is_share = isinstance(self.boundary, Real) and 0 < float(self.boundary) < 0.5
        if not (is_share or is_count(self.boundary, 1)):
            raise ValueError(
                f"boundary={self.boundary!r} is not valid. Pass a number of steps (an int, at "
                "least 1) or a share of the record (a float above 0 and below 0.5)."
            )
        if self.bandwidth is not None and not is_count(self.bandwidth, 0):
            raise ValueError(
                f"bandwidth={self.bandwidth!r} is not valid. Pass a number of lags (an int, at "
                "least 0), or None for the cube root of the record's length."
            )
        if not is_count(self.n_resamples, MIN_RESAMPLES):
            raise ValueError(
                f"n_resamples={self.n_resamples!r} cannot give a p-value of 0.05. "
                f"Pass an int of at least {MIN_RESAMPLES}."
            )
        if self.n_resamples > MAX_RESAMPLES:
            raise ValueError(
                f"n_resamples={self.n_resamples:,} is above the limit of {MAX_RESAMPLES:,}. "
                "9,999 already gives p-values down to 0.0001."
            )

    def _check_season(self) -> None:
        if is_count(self.season, MAX_SEASON + 1):
            raise ValueError(
                f"season={self.season:,} is above the limit of {MAX_SEASON:,} steps. Use 'month' "
                "or 'dayofyear', or average to longer steps."
            )
        named = isinstance(self.season, str) and self.season in (*SEASONS, AUTO)
        if not (self.season is None or named or is_count(self.season, 2)):
            raise ValueError(
                f"season={self.season!r} is not an option. Use 'harmonic', 'month', 'dayofyear', "
                "a period in steps (an int, at least 2) or None. calibration='auto' chooses by "
                "itself."
            )

    def _check_together(self) -> None:
        """Refuse options that are valid alone, but do not go with each other."""
        if self.bandwidth is not None and self.variance != "bartlett":
            raise ValueError("bandwidth has no effect here. Add variance='bartlett' or drop it.")
        if self.resampled and self.variance == "bartlett":
            raise ValueError(
                "variance='bartlett' belongs to calibration='asymptotic'. For serially correlated "
                "data use calibration='auto' or calibration='bootstrap' without it."
            )
        if not self.change.permutable and self.calibration in ("asymptotic", "permutation"):
            raise ValueError(
                f"kind={self.kind!r} needs calibration='auto' or calibration='bootstrap'."
            )
        needs_resampling = {
            f"season={self.season!r}": self.season is not None,
            f"trend={self.trend!r}": self.trend,
            f"kind={self.kind!r}": not self.change.plain,
            "gaps='keep'": self.gaps == "keep",
        }
        for option, chosen in needs_resampling.items():
            if chosen:
                self._need_resampling(option)
        if self.change.kink and self.trend == "smooth":
            raise ValueError(
                f"trend='smooth' would remove the very bend that kind={self.kind!r} tests for. "
                "Leave trend out."
            )

    @property
    def change(self) -> Kind:
        """The description of the kind of change that is tested for."""
        return KINDS[self.kind]

    def _need_resampling(self, option: str) -> None:
        """Raise if the calibration is the asymptotic one, and name `option` as the reason."""
        if not self.resampled:
            raise ValueError(
                f"The asymptotic p-values do not hold with {option}. Add calibration='auto' or "
                "calibration='bootstrap', or calibration='permutation' if the time steps are "
                "independent."
            )

    def check_inputs(self, given: set[str]) -> None:
        """Refuse options that do not go with the call, or with its further inputs.

        `given` holds the call's name, such as "segment", and those of "covariates", "control" and
        "member_dim" that the user gave.
        """
        for name, reason in self.change.refuses:
            if name in given:
                raise ValueError(f"kind={self.kind!r} does not go with {name}. {reason}")
        if given >= {"control", "member_dim"}:
            raise ValueError(
                "control does not go with member_dim: the members' spread is the noise. Leave "
                "control out."
            )
        if "covariates" in given:
            self._need_resampling("covariates")
        elif self.change.driven:
            raise ValueError(
                f"kind={self.kind!r} tests the link to a driver. Pass that as covariates=."
            )
        noise_inputs = given & {"control", "member_dim"}
        if noise_inputs and self.calibration != "bootstrap":
            raise ValueError(
                f"calibration={self.calibration!r} has no use for {noise_inputs.pop()}. Add "
                "calibration='auto' or calibration='bootstrap'."
            )

    @property
    def resampled(self) -> bool:
        """Whether the p-values come from resamples, and not from limit laws."""
        return self.calibration != "asymptotic"

    def boundary_steps(self, n: int) -> int:
        """Return `boundary` in steps, the paper's λ, for a record of `n` steps."""
        if isinstance(self.boundary, Integral):
            return int(self.boundary)
        # 0.29 * 100 is 28.999999999999996, and the user means 29.
        return min(max(1, math.floor(self.boundary * n + 1e-9)), max(1, (n - 1) // 2))

    def trim(self, n: int) -> int:
        """Return the fewest steps on either side of a split that the max statistic looks at."""
        return self.boundary_steps(n) if self.gamma else 1

    def lags(self, n: int) -> int:
        """Return the Bartlett bandwidth for a record of `n` steps."""
        return math.floor(n ** (1 / 3) + 1e-9) if self.bandwidth is None else int(self.bandwidth)

    def length_fault(self, n: int) -> str | None:
        """Return why a record of `n` steps cannot be tested, or None if it can."""
        if n < MIN_STEPS:
            return (
                f"The test needs at least {MIN_STEPS} time steps with data and got {n}. "
                "Pass a longer record, or check time_dim."
            )
        if 2 * self.trim(n) >= n:
            return (
                f"boundary={self.boundary} leaves no room for a change in {n} time steps. "
                f"Use at most {(n - 1) // 2} steps, or a share such as 0.2."
            )
        if self.variance == "bartlett" and self.lags(n) >= n:
            return f"bandwidth={self.bandwidth} needs more than {n} time steps. Use a smaller one."
        return None
