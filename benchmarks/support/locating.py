"""A recording of ranges through a `localization` stream, and how its answers score."""

from typing import Any, NamedTuple

import numpy as np
import orjson

from benchmarks.support.ranges import Recording
from tvopt_stream.config.load import parse_config
from tvopt_stream.engine.stream import StreamEngine
from tvopt_stream.ingest.message import Message
from tvopt_stream.optim.arrays import Array


class Located(NamedTuple):
    answers: list[dict[str, Any]]
    times: Array
    """Each answer's `t_next`."""
    errors: Array
    is_scored: np.ndarray

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors[self.is_scored] ** 2)))

    @property
    def coverage(self) -> float:
        radii = np.array([answer["radius"] for answer in self.answers])
        return float(np.mean((self.errors <= radii)[self.is_scored]))


def engine_for(recording: Recording, stream: dict | None = None, **problem: Any) -> StreamEngine:
    anchors = {f"a{row}": place for row, place in enumerate(recording.anchors.tolist())}
    problem = {"kind": "localization", "anchors": anchors, "height": recording.height, **problem}
    config = parse_config({"streams": {"s": {"topic": "in", "problem": problem, **(stream or {})}}})
    return StreamEngine("s", config.streams["s"], config.limits)


def located(
    recording: Recording, coordinates: int = 2, stream: dict | None = None, **problem: Any
) -> Located:
    """With one message for each stamp, and no setting but the anchors and the height."""
    engine, answers = engine_for(recording, stream, **problem), []
    for t, heard, ranges in recording.frames():
        fields = {"t": t, **{f"a{row}": value for row, value in zip(heard, ranges, strict=True)}}
        found = engine.handle(Message("in", orjson.dumps(fields), 0.0))
        assert len(found) == 1, engine.stats.recent_rejections
        answers += found
    times = np.array([answer["t_next"] for answer in answers])
    points = np.array([answer["x"] for answer in answers])
    errors = recording.errors(times, points, coordinates)
    return Located(answers, times, errors, recording.is_scored(times))
