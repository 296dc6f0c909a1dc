"""The `[http]` table."""

import re

from pydantic import Field, field_validator

from tvopt_stream.config.table import Table

_ADDRESS = re.compile(
    r"(?:\[(?P<ipv6>[\w.%-]*:[\w:.%-]+)\]|(?P<host>[\w.-]+)):(?P<port>\d{1,5})", re.ASCII
)


def _parse_listen(listen: str) -> tuple[str, int]:
    parts = _ADDRESS.fullmatch(listen)
    if parts is None or int(parts["port"]) > 65535:
        raise ValueError(
            "must be host:port with a port up to 65535, such as 127.0.0.1:9464, [::1]:9464, "
            "or 0.0.0.0:9464 for every interface"
        )
    return parts["ipv6"] or parts["host"], int(parts["port"])


def http_url(host: str, port: int) -> str:
    """Where a browser on this machine finds a server that is bound to `host`.

    >>> http_url("::", 9464)
    'http://[::1]:9464/'
    """
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


class HttpConfig(Table):
    """Metrics, health and the live page."""

    listen: str = Field(
        default="127.0.0.1:9464",
        description="`host:port` to serve on; an IPv6 address goes in brackets. Port 0: any free "
        "port, named in the log.",
    )

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, listen: str) -> str:
        _parse_listen(listen)
        return listen

    @property
    def address(self) -> tuple[str, int]:
        return _parse_listen(self.listen)
