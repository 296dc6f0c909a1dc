"""Overrides such as `TVOPT_MQTT__PASSWORD`, where `__` separates the levels of a key."""

import tomllib
from collections.abc import Mapping
from typing import Any

from tvopt_stream.errors import ConfigError

PREFIX = "TVOPT_"
SECRETS = ("password", "token")
FROM_SECRET_FILES = (*SECRETS, "username", "url")
"""`kubectl create secret --from-file` puts a file's last line break into the variable."""
UNTYPED = "options"


def apply_environment(tables: dict[str, Any], environment: Mapping[str, str]) -> None:
    for variable, text in sorted(environment.items()):
        # Kubernetes sets TVOPT_STREAM_PORT and the like for a service; they have no `__`.
        if not variable.startswith(PREFIX) or "__" not in variable:
            continue
        *parents, leaf = variable.removeprefix(PREFIX).split("__")
        table = tables
        for level in parents:
            table = table.setdefault(_key_in(table, level), {})
            if not isinstance(table, dict):
                raise ConfigError(f"{variable}: {level.lower()} is not a table")
        key = _key_in(table, leaf)
        if key in FROM_SECRET_FILES and len(parents) == 1:
            text = text.rstrip("\r\n")
        # The user's own options have no declared type, so the file's value or the text decides.
        is_untyped = UNTYPED in map(str.lower, parents[2:]) and not isinstance(table.get(key), str)
        table[key] = text if key in SECRETS else _value(text, is_untyped)


def _key_in(table: dict[str, Any], level: str) -> str:
    """Variables have neither case nor dashes, but keys and stream names may."""
    matches = (key for key in table if key.upper().replace("-", "_") == level.upper())
    return next(matches, level if level in ("A", "Q") else level.lower())


def _value(text: str, is_untyped: bool) -> Any:
    """Lists and tables are TOML. The rest stays text, and becomes whatever its key takes."""
    if is_untyped or text.startswith(("[", "{")):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            pass
    return text
