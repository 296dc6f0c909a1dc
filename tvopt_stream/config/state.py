"""The `[state]` table."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from tvopt_stream.config.paths import ConfigPath
from tvopt_stream.config.table import Table


class StateConfig(Table):
    """Where `run` keeps what it has learnt. `replay` writes there only with `--save-state`."""

    path: ConfigPath | None = Field(
        default=Path("tvopt-state.db"),
        validate_default=True,
        description='SQLite file, relative to the config file. `""`: keep nothing across restarts.',
    )
    sync: Literal["full", "normal"] = Field(
        default="full",
        description="`full` survives a power cut. `normal` survives a crash of the daemon, and "
        "spares a slow disk or an SD card.",
    )

    @field_validator("path", mode="before")
    @classmethod
    def _empty_means_off(cls, path: Any) -> Any:
        return None if path in ("", False) else path
