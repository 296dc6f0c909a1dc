"""From the `[cluster]` table to the arguments of a NATS connection."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tvopt_stream.config.cluster import ClusterConfig
from tvopt_stream.config.login import read_secret
from tvopt_stream.errors import ConfigError
from tvopt_stream.extras import install_command
from tvopt_stream.tls import tls_context

INSTALL = install_command("cluster")


def require_extra() -> None:
    """Call this before importing the modules that speak to NATS."""
    if find_spec("nats") is None:
        raise ConfigError(f"cluster: the NATS client is not installed; {INSTALL}")


def connect_options(config: ClusterConfig) -> dict[str, Any]:
    require_extra()
    user, password, token = config.credentials()
    creds = config.credentials_file
    return {
        "servers": config.servers,
        "user": user,
        "password": password,
        "token": token,
        "user_credentials": creds and _checked_credentials(creds),
        "tls": tls_context(config, "cluster") if config.tls else None,
        "max_reconnect_attempts": -1,
        "reconnect_time_wait": 0.25,
        "ping_interval": 1,
    }


def _checked_credentials(path: Path) -> str:
    text = read_secret(path, "cluster.credentials_file")
    if "BEGIN NATS USER JWT" not in text or "BEGIN USER NKEY SEED" not in text:
        raise ConfigError(f"cluster.credentials_file: {path} lacks a user's JWT or its seed")
    if find_spec("nkeys") is None:
        raise ConfigError(f"cluster.credentials_file: nkeys is not installed; {INSTALL}")
    return str(path)
