"""The keys of a stream that say how its messages become frames."""

from pydantic import Field

from tvopt_stream.config.table import Table


class InputConfig(Table):
    topic: str = Field(description="Topic filter; its wildcard levels name the key.")
    period: float | None = Field(default=None, gt=0, description="h in seconds.")
    time: str | list[str] | None = Field(default=None, description="The time field or fields.")
    missing: list[float | str] = Field(default=[], description='Values that mean "no reading".')

    @property
    def subscriptions(self) -> tuple[str, ...]:
        """Every topic filter that the stream listens to."""
        return (self.topic,)
