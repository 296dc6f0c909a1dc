"""What the log says while a stream has had no target: it may be misspelt, or only on its way."""

from tvopt_stream.hints import nearest_name
from tvopt_stream.ingest.fields import Fields
from tvopt_stream.ingest.rejection import Reason
from tvopt_stream.kinds.base import Answer
from tvopt_stream.softsensor.history import RowHistory

OVERDUE = 0.9
"""Of the time for which rows are kept. The oldest are dropped in batches, so it is less than 1."""


class AbsentTarget:
    """Logs at a stream's 10th row without a target, and then at each tenfold.

    That is a warning if a field has a similar name, or once the first rows can wait no longer.
    """

    def __init__(self, name: str, features: list[str]) -> None:
        self._name, self._features = name, features
        self._rows, self._due = 0, 10

    def note(self, fields: Fields, answer: Answer, history: RowHistory) -> None:
        self._rows += 1
        if self._rows < self._due:
            return
        self._due *= 10
        absence = fields.missing(self._name)
        if absence.reason is not Reason.MISSING_FIELD:
            return
        import structlog  # late: it would be a fifth of the time that `check` takes

        log = structlog.get_logger()
        details = {name: value for name, value in answer.items() if name in ("stream", "key")}
        details["cause"] = absence.cause
        unused = [name for name in fields.names() if name not in self._features]
        is_overdue = history.last_time - history.times[0] > OVERDUE * history.retention.seconds
        if is_overdue or history.is_full or nearest_name(self._name, unused):
            log.warning("no target yet, so nothing is learnt", **details)
        else:
            log.info("waiting for the first target", **details)
