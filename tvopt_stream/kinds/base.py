"""What the engine asks of each kind of problem."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.errors import ConfigError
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
    """Makes the model of each of a stream's keys, and names the fields that they read."""

    new: Callable[[], Model]
    required: tuple[str, ...]
    """Fields without which a frame cannot be answered."""
    optional: tuple[str, ...] = ()
    details: tuple[tuple[str, str], ...] = ()
    """What `check` says of the problem besides, as (label, text)."""


def stream_models(name: str, config: TrackingConfig, limits: Limits) -> ModelFactory:
    """The kind's `build`, with the stream's name in its errors."""
    try:
        return config.problem.build(config, limits)
    except ConfigError as error:
        raise ConfigError(f"streams.{name}.{error}") from None
