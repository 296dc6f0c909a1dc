"""The `[cluster]` table."""

from typing import Self
from urllib.parse import SplitResult, urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from tvopt_stream.config.login import Login
from tvopt_stream.config.paths import ConfigPath

DEFAULT_PORT = 4222
LOG_BYTES_A_PARTITION = 2**19
"""Twice the one message that always stays in a partition's log. The bridge takes as much."""


def _is_plain(url: SplitResult) -> bool:
    # Whatever follows the host may be the rest of a password that was not percent-encoded.
    beyond = url.path[1:] or url.query or url.fragment
    return url.scheme in ("nats", "tls") and bool(url.hostname) and url.port != 0 and not beyond


def _split(urls: str) -> list[SplitResult]:
    # No message here quotes the URL: it may hold a password.
    try:
        servers = [urlsplit(url.strip()) for url in urls.split(",")]
        valid = all(_is_plain(each) for each in servers)
    except ValueError:
        valid = False
    if not valid:
        raise ValueError(
            "must be nats://host:port or tls://host:port, or several with commas between; "
            "percent-encode a password in it"
        )
    return servers


class ClusterConfig(Login):
    """Shares the keys among all `run` processes that name the same NATS JetStream servers."""

    url: str = Field(
        default=f"nats://127.0.0.1:{DEFAULT_PORT}",
        repr=False,
        description="A NATS server, `nats://` or `tls://`, or several with commas between.",
    )
    name: str = Field(
        default="tvopt",
        pattern=r"^[A-Za-z0-9-]{1,32}$",
        description="Prefix of all subjects and JetStream streams; two clusters need two names.",
    )
    partitions: int = Field(
        default=16,
        ge=1,
        le=1024,
        description="Shares that a stream's keys are split into, and so the most workers that it "
        "can use. Fixed at the stream's first start.",
    )
    replicas: int | None = Field(
        default=None,
        ge=1,
        le=5,
        description="Copies of the log and the state. Left out: 3 on a NATS cluster, 1 on a lone "
        "server.",
    )
    log_bytes: int = Field(
        default=256 * 2**20,
        description="Room for a stream's frames in JetStream. While it is full, the broker is "
        "held back.",
    )
    state_bytes: int | None = Field(
        default=None,
        ge=2**20,
        description="Most bytes of saved state for each stream. Left out: no limit, or "
        "`log_bytes` where the NATS account requires one.",
    )
    lease: float = Field(
        default=2.0,
        ge=0.5,
        description="Seconds of silence after which a worker's share goes to the others.",
    )
    revision: int = Field(
        default=0,
        ge=0,
        lt=2**63,
        description="Raise it with a change to `[streams]`, and new workers replace running ones "
        "instead of being refused.",
    )
    token: SecretStr | None = Field(
        default=None, description="Token; better given as `TVOPT_CLUSTER__TOKEN`."
    )
    credentials_file: ConfigPath | None = Field(
        default=None, description="A NATS `.creds` file: a user's JWT and its seed."
    )

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        _split(url)
        return url

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        secrets = (self.password, self.password_file, self.token, self.credentials_file)
        if sum(each is not None for each in secrets) > 1:
            raise ValueError("give only one of password, password_file, token and credentials_file")
        if self.log_bytes < (least := (self.partitions + 1) * LOG_BYTES_A_PARTITION):
            raise ValueError(f"log_bytes must be at least {least} for {self.partitions} partitions")
        return self

    @property
    def tls(self) -> bool:
        in_url = any(each.scheme == "tls" for each in _split(self.url))
        return bool(in_url or self.ca_file or self.cert_file)

    @property
    def servers(self) -> list[str]:
        """The URLs without credentials, safe to log."""
        scheme = "tls" if self.tls else "nats"
        return [
            f"{scheme}://{each.netloc.rpartition('@')[2]}{'' if each.port else f':{DEFAULT_PORT}'}"
            for each in _split(self.url)
        ]

    def credentials(self) -> tuple[str | None, str | None, str | None]:
        """User name, password and token. Keys win over the URL, where a lone name is a token."""
        if self.token is not None:
            return None, None, self.token.get_secret_value()
        name, password = self._name_and_password("cluster")
        if password is None and self.username is None:
            return None, None, name
        return name, password, None

    def _urls(self) -> list[SplitResult]:
        return _split(self.url)
