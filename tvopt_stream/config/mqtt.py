"""The `[mqtt]` table."""

from pathlib import Path
from typing import Any, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from tvopt_stream.config.certificates import CaFile, CertFile, KeyFile
from tvopt_stream.config.paths import ConfigPath
from tvopt_stream.config.table import Table
from tvopt_stream.config.topics import check_template
from tvopt_stream.errors import ConfigError

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class BrokerAddress(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str

    @property
    def tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def websockets(self) -> bool:
        return self.scheme in ("ws", "wss")

    def __str__(self) -> str:
        """The URL without credentials, safe to log."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path if self.websockets else ''}"


def parse_address(url: str) -> BrokerAddress:
    # No message here quotes the URL: it may hold a password.
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise ValueError("must be scheme://host:port, with a port from 1 to 65535") from None
    if parts.scheme not in DEFAULT_PORTS or not parts.hostname:
        raise ValueError("must be mqtt://, mqtts://, ws:// or wss:// followed by a host")
    return BrokerAddress(
        parts.scheme, parts.hostname, port or DEFAULT_PORTS[parts.scheme], parts.path or "/mqtt"
    )


class MqttConfig(Table):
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
    username: str | None = Field(default=None, description="User name.")
    password: SecretStr | None = Field(
        default=None, description="Password; better given as `TVOPT_MQTT__PASSWORD`."
    )
    password_file: ConfigPath | None = Field(
        default=None, description="File that holds the password, read at each connection."
    )
    ca_file: CaFile = None
    cert_file: CertFile = None
    key_file: KeyFile = None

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
        if self.password is not None and self.password_file is not None:
            raise ValueError("give password or password_file, not both")
        has_password = self.password is not None or self.password_file is not None
        if has_password and not (self.username or urlsplit(self.url).username):
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not self.address.tls:
            raise ValueError("certificates need a url that starts with mqtts:// or wss://")
        if self.embedded and self.address.scheme != "mqtt":
            raise ValueError("the embedded broker serves mqtt:// only")
        return self

    @property
    def address(self) -> BrokerAddress:
        return parse_address(self.url)

    def credentials(self) -> tuple[str | None, str | None]:
        """The user name and password, from the keys, the file or the URL, in that order."""
        in_url = urlsplit(self.url)
        username = self.username or (in_url.username and unquote(in_url.username))
        if self.password is not None:
            return username, self.password.get_secret_value()
        if self.password_file is not None:
            return username, read_secret(self.password_file, "mqtt.password_file")
        return username, in_url.password and unquote(in_url.password)

    def status_topic(self, stream: str) -> str | None:
        return self.status.format(stream=stream) or None


def read_secret(path: Path, key: str) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise ConfigError(f"{key}: cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{key}: {path} is not UTF-8 text") from None
