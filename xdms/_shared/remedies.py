"""Word the remedies that depend on how a test was run, so that none advises what was already done.

The advice for each flag is in `flags.py`, with blanks such as {seasons}. `words_for_blanks` fills
them from the `Settings` of the call.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from .kinds import KINDS
from .options import MIN_STEPS, SEASONS


def _either(choices: list[str]) -> str:
    """Return words such as "a, b or c"."""
    return f"{', '.join(choices[:-1])} or {choices[-1]}" if len(choices) > 1 else choices[0]


@dataclass(frozen=True)
class Settings:
    """How a test was run. The defaults are those of a call without options."""

    method: str = "test"
    calibration: str = "asymptotic"
    kind: str = "mean"
    season: str | None = None
    #: Whether calibration="auto" was left to choose the season.
    season_was_chosen: bool = False
    gaps: str = "drop"
    trend: bool | str = False
    has_covariates: bool = False
    has_control: bool = False
    has_members: bool = False
    has_min_window: bool = False

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> Self:
        """Return the settings that the attributes of a result record."""
        season = str(attrs.get("season", "none"))
        trend = str(attrs.get("trend", 0))  # recorded as 0, 1 or "smooth"
        return cls(
            method=attrs["method"],
            calibration=attrs["calibration"],
            kind=attrs.get("kind", "mean"),
            season=None if season == "none" else season,
            season_was_chosen="season" in json.loads(attrs.get("chosen", "{}")),
            gaps=attrs.get("gaps", "drop"),
            trend=trend if trend == "smooth" else trend != "0",
            has_covariates="covariates" in attrs,
            has_control="control_steps" in attrs,
            has_members="member_dim" in attrs,
            has_min_window=str(attrs.get("min_window", "auto")) != "auto",
        )

    @property
    def is_bootstrap(self) -> bool:
        """Whether the calibration was the bootstrap, which "auto" is too."""
        return self.calibration == "bootstrap"


def for_seasons(settings: Settings) -> str:
    """Return what to do about a seasonal cycle that is left in the data."""
    named = _either([repr(season) for season in SEASONS if season != settings.season])
    if settings.season is None and settings.season_was_chosen:
        return (
            "It was not removed, because that needs dates. Convert the time labels to dates, or "
            "give the period in steps, such as season=12."
        )
    if settings.season is None:
        remedy = f"season={named} if the time labels are dates, or else a period such as season=12"
        if settings.calibration == "asymptotic":
            return f"Remove it with calibration='auto' and {remedy}."
        return f"Remove it with {remedy}."
    if settings.season in SEASONS:
        return (
            "It takes a year of data to tell the seasons from a change. With several years, try "
            f"season={named}, which may remove more of it."
        )
    return (
        f"A period of {settings.season} steps did not remove it. Check that period, or use "
        f"season={named} if the time labels are dates."
    )


def for_uneven_steps(settings: Settings) -> str:
    """Return what to do about uneven time steps. Resampling that leaves empty ones is no cure."""
    remedy = "Average to even steps, long enough that none is empty, or test a part without holes."
    if settings.season is not None and settings.season not in SEASONS:
        return f"{remedy} Seasons are counted in steps, so every step needs a row, if only of NaN."
    if settings.calibration == "permutation":
        return f"{remedy} There is no need if the steps are independent and alike."
    if settings.has_control or settings.has_members or not KINDS[settings.kind].permutable:
        return remedy
    return f"{remedy} If the steps are independent and alike, calibration='permutation' holds."


def for_gaps(settings: Settings) -> str:
    """Return what to do about cells that were left out for their gaps."""
    if settings.gaps == "keep":
        in_control = ", and no more gaps in the control run" if settings.has_control else ""
        return f"A cell needs at least {MIN_STEPS} values{in_control}."
    sets_it = ", which calibration='auto' sets," if settings.calibration == "asymptotic" else ""
    return f"gaps='keep'{sets_it} tests every cell that has at least {MIN_STEPS} values."


def for_drift(settings: Settings) -> str:
    """Return how to test for a step on top of a drift."""
    if settings.trend == "smooth":
        return for_bend(settings)
    trends = "trend='smooth'" if settings.trend else "trend=True or trend='smooth'"
    calibration = "" if settings.is_bootstrap else ", with calibration='auto'"
    return f"To test for a step on top of it, use {trends}{calibration}."


def for_bend(settings: Settings) -> str:
    """Return how to remove a bend that the trend or the covariates have left."""
    cause = "pass the cause of the bend as covariates="
    if settings.has_covariates:
        cause = "add the cause of the bend to the covariates"
    if settings.trend == "smooth":
        return f"Test a shorter period, or {cause}."
    return f"Use trend='smooth', or {cause}."


def for_memory(settings: Settings) -> str:
    """Return words for the further data that would show how much memory the noise has."""
    if settings.has_control:
        return "a longer record, or a longer control run"
    if settings.has_members or "control" in dict(KINDS[settings.kind].refuses):
        return "a longer record"
    return "a longer record, or a long unforced run as control="


def words_for_blanks(settings: Settings) -> dict[str, str]:
    """Return the words that depend on the settings, by the name of their blank in the advice."""
    profiles = ", and read the profiles for the date that the p-value rests on"
    return {
        "seasons": for_seasons(settings),
        "uneven_steps": for_uneven_steps(settings),
        "gaps": for_gaps(settings),
        "drift": for_drift(settings),
        "bend": for_bend(settings),
        "more_data": for_memory(settings),
        "profiles": "" if settings.method == "regions" else profiles,
        "window": "" if settings.has_min_window else ", or lower min_window",
        "filled": "kept" if settings.kind == "variance" else "set aside",
    }
