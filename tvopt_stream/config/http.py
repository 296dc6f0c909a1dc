"""The `[http]` table."""

from pydantic import Field

from tvopt_stream.config.table import Table


class HttpConfig(Table):
    """Metrics, health and the live page."""

    listen: str = Field(default="127.0.0.1:9464", description="Address and port to serve on.")
