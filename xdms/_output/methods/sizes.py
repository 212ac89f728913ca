"""Sentences on the sizes, and on the verdict that the two p-values give.

Each public function returns its sentence, or None if that is not true of the run. `__init__.py`
puts them in order.
"""

from ..results import reading
from ..text import MOST_NAMES
from ..words import estimates, finding, verdict
from ..words.verdict import Verdict
from .run import Run


def _is_one_record(run: Run) -> bool:
    """Return whether the run is no batch, and so has numbers that a sentence can quote."""
    return not reading.batch_dims(run.result)


def how_estimated(run: Run) -> str | None:
    """Say how the trend, the size of the change and their intervals were estimated."""
    if not estimates.are_given(run.result):
        return None
    mean = "the mean over the cells" if run.is_field else "the series"
    if run.is_regions:
        mean = "any region's mean"
    return (
        f"The trend and the size of any fitted change in {mean} were estimated by least squares, "
        "with 95% intervals that average over the models of the noise (Hoeting et al., 1999) and "
        "take the change's shape and date as given."
    )


def numbers(run: Run) -> str | None:
    """Give the trend and the size of the change of each variable, if there are few."""
    if not (estimates.are_given(run.result) and _is_one_record(run)) or run.is_regions:
        return None
    variables, sentences = reading.names(run.result, "variables"), []
    if len(variables) > MOST_NAMES:
        return None
    for variable in variables:
        if (trend := estimates.trend(run.result, variable)) is None:
            continue
        text = f"The trend of {variable} was {trend.text()}"
        if not run.is_segmentation and (change := estimates.change(run.result, variable)):
            text += f", and the change that fitted best was {change.text()}"
        sentences.append(f"{text}.")
    return " ".join(sentences) or None


def recovery(run: Run) -> str | None:
    """Say how a fading step was fitted, and when half of it had gone."""
    if "change_recovery" not in run.result or run.result["change_recovery"].isnull().all():
        return None
    text = "A fading step was fitted as an exponential decay, and its size is the first jump"
    if run.result["change_recovery"].ndim:
        return f"{text}."
    return f"{text}, half of which had gone by {finding.recovery(run.result)}."


def short_memory(run: Run) -> str | None:
    """Give the second p-value, which allows only for short memory."""
    if not reading.has_two_pvalues(run.result):
        return None
    text = "The whole record was also tested against noise with short memory alone"
    if not _is_one_record(run):
        return f"{text}."
    pvalue = finding.pvalue(run.result, "pvalue_short_memory")
    return f"{text} ({pvalue})."


def conclusion(run: Run) -> str | None:
    """Give the verdict on the whole record, with the p-value that allows for long memory."""
    if not (reading.has_two_pvalues(run.result) and _is_one_record(run)):
        return None
    name = "pvalue_record" if "pvalue_record" in run.result else "pvalue"
    outcome = {
        Verdict.CHANGE: "showed a significant change",
        Verdict.CHANGE_OR_SLOW_SWING: "showed a change that slow natural swings could explain",
        Verdict.NO_CHANGE: "showed no significant change",
    }[verdict.of_record(run.result)]
    pvalue = finding.pvalue(run.result, name)
    return f"With long memory allowed for, the record as a whole {outcome} ({pvalue})."
