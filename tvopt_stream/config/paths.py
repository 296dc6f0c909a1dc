"""File paths in a config, which are relative to the config file."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo


def config_folder(info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return config_folder(info) / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
