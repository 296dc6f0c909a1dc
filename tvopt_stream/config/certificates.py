"""The TLS keys that `[mqtt]` and `[cluster]` share."""

from typing import Annotated

from pydantic import Field

from tvopt_stream.config.paths import ConfigPath

CaFile = Annotated[
    ConfigPath | None,
    Field(description="CA that signs the server's certificate. Left out: the system's."),
]
CertFile = Annotated[ConfigPath | None, Field(description="Client certificate (PEM).")]
KeyFile = Annotated[
    ConfigPath | None,
    Field(description="Its unencrypted private key, unless `cert_file` holds it."),
]
