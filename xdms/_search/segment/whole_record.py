"""The test of the whole record for one change, from which the search by the model starts."""

from typing import NamedTuple, Self

from ..._execute import Immediate
from ..._model import method as model
from ..._model.judging import Judged
from ..._model.outcome import Finding
from ..._model.survey import Survey
from ..._model.window import Window
from ..._series.record import Record
from ..._shared.flags import LEVEL


class WholeRecordTest(NamedTuple):
    """What `test` would say of the field, and the levels at which the search goes on."""

    survey: Survey
    judged: Judged
    #: The one change that fits best, whether it is significant or not.
    finding: Finding
    #: A change is reported if its p-value is at most this.
    alpha: float
    #: The level for flags and for the record's shape: `alpha`, but no stricter than that of `test`.
    flag_level: float

    @classmethod
    def of(cls, run: Immediate, survey: Survey, judged: Judged, alpha: float) -> Self:
        """Date the change of a record that has been judged, and return the two together."""
        flag_level = max(alpha, LEVEL)
        finding = model.date(run, survey, [judged], flag_level)
        return cls(survey, judged, finding, alpha, flag_level)

    @property
    def pvalue(self) -> float:
        """The p-value that `test` gives."""
        return self.judged.ranking.pvalue

    @property
    def record(self) -> Record:
        """The record's time steps, design and options."""
        return self.survey.record

    @property
    def window(self) -> Window:
        """The window of the whole record. Every `Move` of the search counts in its bins."""
        return self.judged.window
