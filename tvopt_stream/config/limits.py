"""The `[limits]` table."""

from pydantic import Field

from tvopt_stream.config.table import Table


class Limits(Table):
    """Bounds on what a stream takes in. Past one, the message is refused and counted."""

    payload_bytes: int = Field(default=32 * 2**20, gt=0, description="Largest payload.")
    nesting: int = Field(default=32, gt=0, le=250, description="Deepest nesting in a JSON payload.")
    dimension: int = Field(default=2_000_000, gt=0, description="Largest x.")
    keys: int = Field(default=100_000, gt=0, description="Most keys a stream holds in memory.")
    series: int = Field(
        default=1000, ge=0, description="Most keys of a stream that get their own metric series."
    )
    queue: int = Field(
        default=10_000,
        gt=0,
        description="Most messages a stream queues before it holds the broker back.",
    )
    queue_bytes: int = Field(
        default=64 * 2**20,
        gt=0,
        description="Most payload bytes a stream queues before it holds the broker back.",
    )
