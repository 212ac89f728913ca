"""The flags for broken assumptions, with what each means and what to do about it.

To add one, give it the next bit of `Flag`, its words in `_ADVICE`, and a row in docs/results.md.
Words that depend on the call's options come from `remedies.py`.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple

from .remedies import Settings, words_for_blanks

#: The level at which a result is put in words.
LEVEL = 0.05


class ChangeShape(IntEnum):
    """The form of a change over time. Saved results hold these values, so they never change."""

    NONE = 0
    STEP = 1
    GRADUAL = 2
    BOTH = 3
    UNDECIDED = 4


class AssumptionWarning(UserWarning):
    """The data breaks an assumption of the p-values. The result's ``flags`` say which."""

    __module__ = "xdms"


class Flag(IntFlag):
    """The bits of a result's `flags`. Saved results hold these values, so they never change."""

    SERIAL_CORRELATION = 1
    SEASONAL_CYCLE = 2
    TOO_MANY_FEATURES = 4
    FEW_EFFECTIVE_FEATURES = 8
    UNEVEN_TIME_STEPS = 16
    SUM_VARIANCE_FALLBACK = 32
    FEATURES_DROPPED = 64
    NO_USABLE_DATA = 128
    HEAVY_TAILS = 256
    TREND = 512
    STRONG_PERSISTENCE = 1024
    SEVERAL_CHANGES = 2048
    DATE_AT_EDGE = 4096
    BRIEF_CHANGE = 8192
    CHANGING_SPREAD = 16384
    CIRCULAR_QUANTITY = 32768
    MEMORY_SENSITIVE = 65536
    CURVED_TREND = 131072
    OUTLIERS = 262144
    FILLED_VALUES = 524288
    SUSPECT_VALUES = 1048576
    NO_OVERLAP = 2097152
    INTERPOLATED = 4194304
    AMBIGUOUS_FILL = 16777216
    UNREAD_DATES = 33554432


_RESAMPLE = "Use calibration='auto', or 'permutation' if the time steps are independent."

#: The flags that calibration="auto" can clear. A summary gives them one remedy together.
_CURED_BY_AUTO = (
    Flag.SERIAL_CORRELATION
    | Flag.SEASONAL_CYCLE
    | Flag.TOO_MANY_FEATURES
    | Flag.FEW_EFFECTIVE_FEATURES
    | Flag.SUM_VARIANCE_FALLBACK
    | Flag.FEATURES_DROPPED
    | Flag.HEAVY_TAILS
    | Flag.TREND
)
#: The first sentence of each says what is wrong, and the rest what to do. The blanks are filled
#: from `Particulars` and from `remedies.words_for_blanks`.
_ADVICE = {
    Flag.SERIAL_CORRELATION: (
        "The time steps are serially correlated, so the p-value cannot be trusted. "
        "Use calibration='auto', which is 'bootstrap' with any seasons removed and gaps kept."
    ),
    Flag.SEASONAL_CYCLE: ("The data has a seasonal cycle. {seasons}"),
    Flag.TOO_MANY_FEATURES: (
        f"The record is too short for the limit laws with this many cells. {_RESAMPLE}"
    ),
    Flag.FEW_EFFECTIVE_FEATURES: (
        f"There are too few independent cells for the limit laws. {_RESAMPLE}"
    ),
    Flag.UNEVEN_TIME_STEPS: (
        "The time steps that have data are unevenly spaced, but were taken as consecutive. "
        "{uneven_steps}"
    ),
    Flag.SUM_VARIANCE_FALLBACK: (
        "The sum's estimated variance was not positive, so its leading term was used. "
        "Use calibration='auto'."
    ),
    Flag.FEATURES_DROPPED: ("{dropped:,} cell(s) were left out because of gaps. {gaps}"),
    Flag.NO_USABLE_DATA: "There was no usable cell, or too few time steps, so the result is NaN.",
    Flag.HEAVY_TAILS: f"The values have heavy tails, which inflate the max statistic. {_RESAMPLE}",
    Flag.TREND: ("The mean seems to drift, so the date of any step means little. {drift}"),
    Flag.STRONG_PERSISTENCE: (
        "The field varies so slowly that this record cannot tell memory from gradual change. The "
        "bootstrap may miss a change, or be too quick to find one. The only help is {more_data}."
    ),
    Flag.DATE_AT_EDGE: (
        "The date is at the very edge of the record, where one outlier is enough to set it. Check "
        "those steps{profiles}."
    ),
    Flag.BRIEF_CHANGE: (
        "A change shows only in a short stretch of the record, or has another close beside it, so "
        "it may be an outlier or a shift that soon reverts. Check the steps around its "
        "date{window}."
    ),
    Flag.CHANGING_SPREAD: (
        "The noise grows or shrinks over the record, which can raise false alarms: the bootstrap "
        "allows only for a smooth change in the whole field. Test a period of steady spread, or "
        "divide each period's anomalies by theirs."
    ),
    Flag.CIRCULAR_QUANTITY: (
        "A variable is an angle, such as a wind direction, and was tested as a plain number, so "
        "359° counts as far from 1°. Test its sine and cosine, or the vector's components."
    ),
    Flag.MEMORY_SENSITIVE: (
        "The finding would not be significant if the noise had more memory, and this record "
        "cannot rule that out. Check it with {more_data}."
    ),
    Flag.CURVED_TREND: (
        "A smooth bend away from the trend or covariates that were removed fits the data, and can "
        "pass for a step. {bend}"
    ),
    Flag.OUTLIERS: (
        "Some values or whole maps lie far from all others, and were set aside{when}. Check them: "
        "a fill value or an incomplete last sum looks so.{code}"
    ),
    Flag.FILLED_VALUES: (
        "Some cells stay constant or follow a straight line, as a stuck sensor or an interpolated "
        "gap does{when}. They were {filled}. Check them, and mark them as missing."
    ),
    Flag.SUSPECT_VALUES: (
        "Some values are exactly {suspect}, far from the other values of their cells. They may be "
        "real, so they were not treated as gaps, and can make or hide a change. If they stand for "
        "missing values, mask them with obj.where().{empty_sums}"
    ),
    Flag.NO_OVERLAP: (
        "Few or no cells have data on both sides of a join {join}, so a change at that time can "
        "go unseen. If files were joined whose coordinates differ by rounding, give them the same "
        "coordinates first. Otherwise test each period by itself."
    ),
    Flag.INTERPOLATED: (
        "Some or all cells look interpolated from coarser time steps: they run in straight lines "
        "or repeat each value. The p-value and the date cannot then be trusted. Test the values "
        "at their original steps."
    ),
    Flag.AMBIGUOUS_FILL: (
        "The data comes from a Zarr store that gives its fill value, usually 0, for any chunk that "
        "was never written. Real data can have that value too, so none of it was masked. If chunks "
        "may be unwritten, mask them with obj.where(), since they can pass for a change."
    ),
    Flag.UNREAD_DATES: (
        "The time labels were not read as dates, so no calendar gave the order of the steps, "
        "their spacing or their seasons. Convert them to dates, as with "
        "obj.assign_coords(time=pandas.to_datetime(labels, format=...))."
    ),
    Flag.SEVERAL_CHANGES: (
        "The field has more than one clear step, which a single date cannot describe. "
        "Use obj.dms.segment() with the same options."
    ),
}


def meaning(flag: Flag) -> str:
    """Return the name that users see for a single flag, such as "serial_correlation"."""
    return str(flag.name).lower()


class Particulars(NamedTuple):
    """The words that fill the blanks in the advice. The defaults hold for any result."""

    #: When the outliers or the filled values occur.
    when: str = " (n_bad_values says when)"
    #: A further sentence for outliers that are a code for missing values.
    code: str = ""
    #: The number that the suspect values equal.
    suspect: str = "the same number (suspect_value says which)"
    #: A further sentence for suspect zeros, which may be sums over no data.
    empty_sums: str = ""
    #: Where the join lies that few cells span.
    join: str = "(join_index says where)"


_IN_GENERAL = Particulars()
_NO_OPTIONS = Settings()


def advise(
    flag: Flag, settings: Settings, dropped: int, particulars: Particulars = _IN_GENERAL
) -> str:
    """Return what a flag means and what to do about it, given how the test was run."""
    blanks = particulars._asdict() | words_for_blanks(settings)
    return _ADVICE[flag].format(dropped=dropped, **blanks)


def _cured_by_auto(settings: Settings) -> Flag:
    """Return the flags that adding calibration="auto" to the call would clear."""
    if settings.is_bootstrap:
        return Flag(0)
    cured = _CURED_BY_AUTO
    if settings.season is not None:
        cured &= ~Flag.SEASONAL_CYCLE
    if settings.gaps == "keep":
        cured &= ~Flag.FEATURES_DROPPED
    if settings.trend:
        cured &= ~Flag.TREND
    return cured


def _advice_to_use_auto(cured: Flag, settings: Settings, dropped: int) -> str:
    """Return what is wrong for each of the flags, followed by their one remedy."""
    faults = [advise(flag, settings, dropped).partition(". ")[0] + "." for flag in cured]
    remedy = "Use calibration='auto', which allows for that."
    if cured & Flag.TREND:
        remedy = "Use calibration='auto', with trend='smooth' for a step on top of the drift."
    return " ".join([*faults, remedy])


def remedies(
    flags: Flag, settings: Settings, dropped: int, particulars: Particulars = _IN_GENERAL
) -> list[str]:
    """Return the advice for all flags, with each remedy given once.

    `dropped` is the number of cells that were left out for their gaps.
    """
    cured = flags & _cured_by_auto(settings)
    if flags & Flag.UNREAD_DATES:  # without dates, "auto" finds no seasons
        cured &= ~Flag.SEASONAL_CYCLE
    others = flags & ~cured
    if flags & Flag.MEMORY_SENSITIVE:  # whose remedy is the same
        others &= ~Flag.STRONG_PERSISTENCE
    advice = [advise(flag, settings, dropped, particulars) for flag in others]
    return [_advice_to_use_auto(cured, settings, dropped), *advice] if cured else advice


def warning_for(
    entries: Sequence[Mapping[str, Any]], settings: Settings = _NO_OPTIONS
) -> AssumptionWarning | None:
    """Return one warning for all flags of a batch, or None if no flag is set.

    `entries` has the result variables "flags" and "n_features_dropped" of each test in the batch.
    """
    dropped = max(int(entry["n_features_dropped"]) for entry in entries)
    lines = []
    for flag in Flag:
        if count := sum(bool(int(entry["flags"]) & flag) for entry in entries):
            share = f" (in {count} of {len(entries)} tests)" if len(entries) > 1 else ""
            lines.append(f"- {meaning(flag)}{share}: {advise(flag, settings, dropped)}")
    return AssumptionWarning("\n".join(["Read this result with care:", *lines])) if lines else None
