"""The `[mqtt]` table."""

from string import punctuation
from typing import Any, Literal, NamedTuple, Self
from urllib.parse import SplitResult, quote, urlsplit

from pydantic import Field, field_validator, model_validator

from tvopt_stream.config.login import Login
from tvopt_stream.config.topics import check_template

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class BrokerAddress(NamedTuple):
    """The parts of `mqtt.url`. Only WebSockets use the path and the query."""

    scheme: str
    host: str
    port: int
    path: str
    query: str

    @property
    def tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def websockets(self) -> bool:
        return self.scheme in ("ws", "wss")

    @property
    def host_and_port(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        """The URL without credentials or query, safe to log."""
        return f"{self.scheme}://{self.host_and_port}{self.path if self.websockets else ''}"


def parse_address(url: str) -> BrokerAddress:
    # No message here quotes the URL: it may hold a password.
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise ValueError("must be scheme://host:port, with a port from 1 to 65535") from None
    if parts.scheme not in DEFAULT_PORTS or not parts.hostname:
        raise ValueError("must be mqtt://, mqtts://, ws:// or wss:// followed by a host")
    port = port or DEFAULT_PORTS[parts.scheme]
    path, query = (quote(each, safe=punctuation) for each in (parts.path, parts.query))
    return BrokerAddress(parts.scheme, parts.hostname, port, path or "/mqtt", query)


class MqttConfig(Login):
    """The broker. Each stream opens its own connection to it."""

    url: str = Field(
        default="mqtt://127.0.0.1:1883",
        repr=False,
        description="The broker's address: `mqtt://`, `mqtts://`, `ws://` or `wss://`.",
    )
    qos: Literal[0, 1] = Field(default=1, description="QoS of subscriptions and predictions.")
    embedded: bool = Field(default=False, description="Start the bundled broker at `url`.")
    protocol: Literal["3.1.1", "5"] = Field(default="3.1.1", description="The MQTT version.")
    client_id: str | None = Field(
        default=None,
        min_length=1,
        description="A stream connects as `<client_id>-<stream>`. Left out: a random id, kept in "
        "the state file.",
    )
    keepalive: int = Field(
        default=10,
        ge=1,
        le=65535,
        description="Seconds of silence before a ping. A dead link is dropped within twice this.",
    )
    status: str = Field(
        default="tvopt/{stream}/status",
        description="Topic of a stream's retained `online` or `offline`. Empty: none.",
    )
    max_in_flight: int | None = Field(
        default=None,
        ge=1,
        le=65535,
        description="Most messages that a stream sends ahead of the broker's confirmation. Left "
        "out: what an MQTT 5 broker announces.",
    )
    max_rate: float | None = Field(
        default=None, gt=0, description="Most messages that a stream sends in a second."
    )
    max_packet_size: int | None = Field(
        default=None,
        gt=0,
        description="Bytes of the largest packet that the broker takes; a larger prediction is "
        "counted as refused. Left out: what an MQTT 5 broker announces.",
    )
    reorder_window: float = Field(
        default=0.0,
        ge=0,
        description="Seconds for which frames are held after a reconnection, and then sorted by "
        "their time stamps. For a broker that sends new frames ahead of older ones.",
    )
    alpn: str | None = Field(
        default=None,
        pattern=r"^[!-~]{1,255}$",
        description="Protocol name for the TLS handshake, where a broker shares port 443.",
    )

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parse_address(url)
        return url

    @field_validator("qos", mode="before")
    @classmethod
    def _qos_from_text(cls, qos: Any) -> Any:
        return int(qos) if qos in ("0", "1") else qos

    @field_validator("protocol", mode="before")
    @classmethod
    def _protocol_from_number(cls, protocol: Any) -> Any:
        return "5" if protocol in (5, "5.0") else protocol

    @field_validator("status")
    @classmethod
    def _check_status(cls, status: str) -> str:
        return status and check_template(status, ("stream",))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.address.tls:
            raise ValueError("certificates need a url that starts with mqtts:// or wss://")
        if self.alpn and not self.address.tls:
            raise ValueError("alpn needs a url that starts with mqtts:// or wss://")
        if self.embedded and self.address.scheme != "mqtt":
            raise ValueError("the embedded broker serves mqtt:// only")
        return self

    @property
    def address(self) -> BrokerAddress:
        return parse_address(self.url)

    def credentials(self) -> tuple[str | None, str | None]:
        """The user name and the password. A password file is read at each call."""
        return self._name_and_password("mqtt")

    def status_topic(self, stream: str) -> str | None:
        return self.status.format(stream=stream) or None

    def _urls(self) -> list[SplitResult]:
        return [urlsplit(self.url)]
