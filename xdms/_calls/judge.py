"""What a call says about the outcomes of its batch: an error, one warning, or nothing."""

from collections.abc import Sequence
from functools import partial

from .._execute import Review
from .._shared.flags import AssumptionWarning, warning_for
from .._shared.remedies import Settings
from .._shared.types import Outcome


def _brief(outcome: Outcome) -> Outcome:
    """Return the little of an outcome that `judge` reads, so that no map has to travel to it."""
    kept = ("flags", "n_features_dropped")
    return Outcome({k: v for k, v in outcome.values.items() if k in kept}, outcome.fault)


def judge(outcomes: Sequence[Outcome], run: Settings) -> Warning | None:
    """Return the one warning of a call, if any. Fail if no entry of the batch could be tested."""
    if all(outcome.fault for outcome in outcomes):
        raise ValueError(outcomes[0].fault)
    return warning_for([outcome.values for outcome in outcomes], run)


def review(run: Settings) -> Review:
    """Return how a lazy result is judged, once it has been computed."""
    return Review(_brief, partial(judge, run=run), AssumptionWarning)
