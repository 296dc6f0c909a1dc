"""What the engine asks of each kind of problem."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from tvopt_stream.ingest.frame import Frame

State = dict[str, Any]
"""Nested dicts with text keys, lists, numbers, text, bytes, None and numpy arrays."""

Answer = dict[str, Any]
"""The fields of a prediction message; its arrays are C-contiguous and never changed later."""


class Model(Protocol):
    """One key's tracker, with the reading of frames that feeds it."""

    def tick(self, frame: Frame, answer: Answer) -> None:
        """Add `method`, `x`, `corrected`, `loss`, `grad_norm` and the kind's own fields.

        A frame that cannot be used raises `Rejected` and leaves the model as it was.
        """

    def skip(self, frame: Frame) -> None:
        """Pass over a frame, keeping only what later frames rely on, such as a matrix."""

    def state(self) -> State: ...

    def restore(self, state: State) -> bool:
        """Take over all of `state` that fits the config, and say whether that was all of it."""


class ModelFactory(NamedTuple):
    """What a stream's keys share."""

    new: Callable[[], Model]
    required: tuple[str, ...]
    """Fields without which a frame cannot be answered."""
    optional: tuple[str, ...] = ()
    runs_user_code: bool = False
