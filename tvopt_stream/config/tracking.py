"""The keys of a stream that say what is tracked, and how."""

from typing import Any

from pydantic import Field

from tvopt_stream.config.table import Table


class TrackingConfig(Table):
    problem: dict[str, Any]
    constraint: dict[str, Any] | None = None
    tracker: dict[str, Any] = {}
    baseline: bool = Field(
        default=False, description="Also run plain GD, and publish its loss as `baseline_loss`."
    )
