"""What a call says about the outcomes of its batch: an error, one warning, or nothing."""

from collections.abc import Sequence
from functools import partial

from .._execute import Review
from .._shared.flags import AssumptionWarning, warning_for
from .._shared.remedies import Settings
from .._shared.types import Outcome


def _brief(outcome: Outcome) -> Outcome:
    """Return the little of an outcome that is reviewed, so that no map has to travel to it."""
    kept = ("flags", "n_features_dropped")
    values = {name: value for name, value in outcome.values.items() if name in kept}
    return Outcome(values, outcome.fault)


def warning_or_error(outcomes: Sequence[Outcome], settings: Settings) -> Warning | None:
    """Return the one warning of a call, if any. Fail if no entry of the batch could be tested."""
    if all(outcome.fault for outcome in outcomes):
        raise ValueError(outcomes[0].fault)
    return warning_for([outcome.values for outcome in outcomes], settings)


def review(settings: Settings) -> Review:
    """Return the functions with which a runner reviews the outcomes once it has computed them."""
    return Review(_brief, partial(warning_or_error, settings=settings), AssumptionWarning)
