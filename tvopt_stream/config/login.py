"""The credentials and TLS keys that `[mqtt]` and `[cluster]` share."""

from pathlib import Path
from typing import Self
from urllib.parse import SplitResult, unquote

from pydantic import Field, SecretStr, model_validator

from tvopt_stream.config.paths import ConfigPath
from tvopt_stream.config.table import Table
from tvopt_stream.errors import ConfigError


class Login(Table):
    """How to log in to a server."""

    url: str
    username: str | None = Field(default=None, description="User name.")
    password: SecretStr | None = Field(
        default=None, description="Password; better given as a variable or in `password_file`."
    )
    password_file: ConfigPath | None = Field(
        default=None, description="File that holds the password."
    )
    ca_file: ConfigPath | None = Field(
        default=None, description="CA that signs the server's certificate. Left out: the system's."
    )
    cert_file: ConfigPath | None = Field(default=None, description="Client certificate (PEM).")
    key_file: ConfigPath | None = Field(
        default=None, description="Its unencrypted private key, unless `cert_file` holds it."
    )

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        given = (self.password is not None) + (self.password_file is not None)
        if given > 1:
            raise ValueError("give password or password_file, not both")
        if given and not (self.username or self._login_in_url()[0]):
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    def _urls(self) -> list[SplitResult]:
        raise NotImplementedError

    def _login_in_url(self) -> tuple[str | None, str | None]:
        for each in self._urls():
            if each.username is not None and (each.username or each.password):
                return unquote(each.username), each.password and unquote(each.password)
        return None, None

    def _name_and_password(self, table: str) -> tuple[str | None, str | None]:
        """From the keys, the file or the URL, in that order."""
        name, password = self._login_in_url()
        if self.password is not None:
            password = self.password.get_secret_value()
        elif self.password_file is not None:
            password = read_secret(self.password_file, f"{table}.password_file")
        return self.username or name, password


def read_secret(path: Path, key: str) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise ConfigError(f"{key}: cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{key}: {path} is not UTF-8 text") from None
