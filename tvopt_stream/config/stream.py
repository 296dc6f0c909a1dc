"""A `[streams.NAME]` table."""

from typing import Literal

from pydantic import Field, field_validator

from tvopt_stream.config.input import InputConfig
from tvopt_stream.config.topics import check_template
from tvopt_stream.config.tracking import TrackingConfig


class StreamConfig(TrackingConfig, InputConfig):
    """One kind of problem, tracked once for each key."""

    output: str = Field(
        default="tvopt/{stream}/{key}/prediction", description="Topic of the predictions."
    )
    overload: Literal["hold", "latest"] = Field(
        default="hold",
        description="When frames come too fast: `hold` the broker back and answer them all, or "
        "skip to each key's `latest` frame.",
    )
    idle_after: float | None = Field(
        default=None,
        gt=0,
        description="Seconds of silence after which a key leaves memory and the metrics. Left "
        "out: 15 minutes, or three times the key's longest recent silence if that is more.",
    )

    @field_validator("output")
    @classmethod
    def _check_output(cls, output: str) -> str:
        return check_template(output, ("stream", "key"))
