"""The warning for a list that is read as a plan from now on, but never moves on."""

import numpy as np

from tvopt_stream.expressions.tree import Call
from tvopt_stream.ingest.frame import Frame
from tvopt_stream.kinds.base import Answer
from tvopt_stream.modelling.statement import Statement, Values
from tvopt_stream.modelling.tracking.ahead import inputs_of
from tvopt_stream.optim.arrays import Array
from tvopt_stream.rate_limit import RateLimitedLog

UNCHANGED_PERIODS = 1.5
"""After two periods a list that slides has changed, even if one of its messages came late."""
_CUT_TO_A_PLAN = {"pad", "resample"}

Seen = dict[str, tuple[Array, float]]
"""Each list, and since when it has been the same. It decides no answer, and is not stored."""


class HeldPlans:
    """A list is taken for a plan if the model cuts it to a length, or if it is at least as long as
    a plan and the model has one."""

    def __init__(self, statement: Statement) -> None:
        calls = [node for node in statement.nodes if isinstance(node, Call)]
        cut = (call.args[0] for call in calls if call.function.name in _CUT_TO_A_PLAN)
        self._cut = {name for root in cut for name in inputs_of(statement, root)}
        lengths = [forecast.length for forecast in statement.forecasts.values()]
        if any(call.function.name == "cumsum" for call in calls):
            lengths += [shape[-1] for shape in statement.variables.shapes.values() if shape]
        self._shortest = min(lengths, default=np.inf)
        fields = [name for name in statement.fields if name not in statement.of_members]
        self._fields = fields if self._cut or lengths else []
        self._log = RateLimitedLog(most=1, seconds=86400.0)

    def watch(self, seen: Seen, values: Values, frame: Frame, answer: Answer) -> None:
        for name in self._fields:
            value = values[name]
            is_list = getattr(value, "ndim", 0) == 1
            if not is_list or not (name in self._cut or len(value) >= self._shortest):
                continue
            if name not in seen or not np.array_equal(seen[name][0], value):
                seen[name] = value, frame.t
            elif frame.t - seen[name][1] > UNCHANGED_PERIODS * frame.h > 0 and np.ptp(value):
                self._log.warning(
                    "a list is used as a plan, but does not move on",
                    name,
                    stream=answer.get("stream"),
                    key=answer.get("key"),
                    cause=f"{name} is {(frame.t - seen[name][1]) / frame.h:.0f} periods old, and "
                    "its first entry is still read as now. If its entries are for set times, name "
                    "it in `schedules`, and read it with `ahead`",
                )
