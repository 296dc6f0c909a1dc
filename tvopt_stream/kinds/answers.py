"""The fields of a prediction that all kinds share."""

from tvopt_stream.ingest.binary import encode_array
from tvopt_stream.kinds.base import Answer
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.tracker import Step


def add_points(answer: Answer, x: Array, corrected: Array, x_format: str) -> None:
    """Add `x` and `corrected`, in the form that the stream's `x_format` asks for."""
    if x_format == "binary":
        answer["x"], answer["corrected"] = encode_array(x), encode_array(corrected)
    elif x_format != "none":
        answer["x"], answer["corrected"] = x, corrected


def add_diagnostics(answer: Answer, step: Step) -> None:
    """Add what a tracker reports only at times."""
    if step.stationarity is not None:
        answer["stationarity"] = step.stationarity
    if step.gap is not None:
        answer["gap"] = step.gap
    if step.lane is not None:
        answer["lane"] = step.lane
    if step.lane_resets:
        answer["lane_resets"] = step.lane_resets
    if step.extras:
        answer.update(step.extras)
