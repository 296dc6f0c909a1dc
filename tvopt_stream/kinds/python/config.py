"""The `problem` table of a stream with `kind = "python"`."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.paths import config_folder
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.kinds.base import ModelFactory
from tvopt_stream.kinds.objective import Regularised


class PythonKind(Regularised):
    """Your own class, with `value(x)` and `gradient(x)`."""

    runs_user_code = True

    kind: Literal["python"]
    factory: str = Field(
        description="`module:name` of the class. The config's folder is searched first."
    )
    options: dict[str, Any] = Field(default={}, description="Keyword arguments of the class.")
    dimension: int | None = Field(
        default=None, gt=0, description="The length of x, unless the class or `x0` gives it."
    )
    _folder: Path = PrivateAttr(default=Path())

    @property
    def folder(self) -> Path:
        return self._folder

    @field_validator("factory")
    @classmethod
    def _check_factory(cls, factory: str) -> str:
        module, _, name = factory.partition(":")
        if not module or not name or module.startswith("."):
            raise ValueError('must be "module:name", such as "my_problem:MyProblem"')
        return factory

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        if info.context:
            self._folder = config_folder(info)
        return self

    def build(self, config: TrackingConfig, limits: Limits) -> ModelFactory:
        from tvopt_stream.kinds.python.model import python_models

        return python_models(config, limits)
