"""What a call says about the outcomes of its batch: an error, one warning, or nothing."""

from collections.abc import Sequence

from .._execute import Review
from .._shared.flags import AssumptionWarning, warning_for
from .._shared.types import Outcome


def _headline(outcome: Outcome) -> Outcome:
    kept = ("flags", "n_features_dropped")
    return Outcome({k: v for k, v in outcome.values.items() if k in kept}, outcome.fault)


def judge(outcomes: Sequence[Outcome]) -> Warning | None:
    """Fail if no entry of the batch could be tested. Else return the one warning, if any."""
    if all(outcome.fault for outcome in outcomes):
        raise ValueError(outcomes[0].fault)
    return warning_for([outcome.values for outcome in outcomes])


REVIEW = Review(_headline, judge, AssumptionWarning)
