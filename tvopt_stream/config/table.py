"""The base of every table in the config file."""

from pydantic import BaseModel, ConfigDict


class Table(BaseModel):
    # Validators are built on first use, so that a command pays only for the tables it reads.
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        ser_json_inf_nan="constants",  # a stored config must read back with its `inf`
        hide_input_in_errors=True,
        defer_build=True,
    )
