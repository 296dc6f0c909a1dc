"""The whole config file."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from tvopt_stream.config.cluster import ClusterConfig
from tvopt_stream.config.home_assistant import HomeAssistantConfig
from tvopt_stream.config.http import HttpConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.config.state import StateConfig
from tvopt_stream.config.stream import StreamConfig
from tvopt_stream.config.table import Table
from tvopt_stream.config.topics import NOT_IN_A_TOPIC


class Config(Table):
    """The configuration of tvopt-stream."""

    mqtt: MqttConfig = Field(default_factory=MqttConfig)
    http: HttpConfig = Field(default_factory=HttpConfig)
    # Validated as an empty table, so that the default path too lands beside the config file.
    state: StateConfig = Field(default_factory=dict, validate_default=True)
    cluster: ClusterConfig | None = None
    limits: Limits = Field(default_factory=Limits)
    home_assistant: HomeAssistantConfig | None = None
    streams: dict[str, StreamConfig] = Field(min_length=1, description="The streams, by name.")

    @field_validator("streams")
    @classmethod
    def _check_names(cls, streams: dict[str, StreamConfig]) -> dict[str, StreamConfig]:
        for name in streams:
            if not name or "/" in name or NOT_IN_A_TOPIC.search(name):
                raise ValueError(
                    f"the name {name!r} goes into topics, so it cannot be empty or hold /, + or #"
                )
        return streams

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.home_assistant is not None:
            self.home_assistant.check_streams(self.streams)
        for name, stream in self.streams.items():
            for template in stream.publish:
                own = re.compile(stream.pattern_of(template, name))
                for heard in stream.subscriptions:
                    # No topic holds \0, so only a key can match it.
                    if own.fullmatch(re.sub("[+#]", "\0", heard)):
                        raise ValueError(
                            f"streams.{name}: publish {template!r}: the stream's input on "
                            f"{heard!r} could not be told from its own set points"
                        )
        return self

    def echo_topic(self, stream: str) -> str | None:
        """Where a stream with set points sends itself the time."""
        if not self.streams[stream].publish:
            return None
        return (self.mqtt.status_topic(stream) or f"tvopt/{stream}/status") + "/echo"
