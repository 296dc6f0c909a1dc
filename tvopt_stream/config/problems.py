"""The `problem` table of a stream: how a message delivers f(·; t_k)."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from tvopt_stream.config.objective import Regularised, Robust
from tvopt_stream.config.paths import config_folder
from tvopt_stream.config.regression import RegressionConfig
from tvopt_stream.config.table import Table


def _check_rows(rows: list[list[float]]) -> list[list[float]]:
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise ValueError("must be a list of rows of one length")
    return rows


Rows = Annotated[list[list[float]], AfterValidator(_check_rows)]
Source = str | Annotated[list[str], Field(min_length=1)]


class SparseMatrix(Table):
    """A matrix by its entries that are not zero. Entries at one place add up."""

    shape: list[int] = Field(min_length=2, max_length=2, description="[rows, columns].")
    rows: list[int] = Field(description="Each entry's row, from 0.")
    cols: list[int] = Field(description="Each entry's column, from 0.")
    values: list[float] = Field(description="Each entry's value.")


class LeastSquaresConfig(Robust):
    """½‖Ax − b‖², or a robust loss of Ax − b. A message holds `b`, and may hold `A`."""

    kind: Literal["least_squares"]
    A: Rows | SparseMatrix | None = Field(
        default=None, description="The matrix, until a message brings a key its own."
    )
    b: Source = Field(default="b", description="The field that holds b, or one field an entry.")


class QuadraticConfig(Regularised):
    """½xᵀQx + cᵀx. A message holds `c`, and may hold `Q`."""

    kind: Literal["quadratic"]
    Q: Rows | SparseMatrix | None = Field(
        default=None, description="The matrix, until a message brings a key its own."
    )
    c: Source = Field(default="c", description="The field that holds c, or one field an entry.")


class LocalizationConfig(Robust):
    """½Σ(‖x − aᵢ‖ − rᵢ)². A message holds `ranges`, and may hold `anchors`."""

    kind: Literal["localization"]
    anchors: Rows | None = Field(
        default=None, description="One position a row, until a message brings a key its own."
    )
    ranges: Source = Field(
        default="ranges", description="The field that holds the ranges, or one field an anchor."
    )


class FactorizationConfig(Regularised):
    """A low-rank fit to recent ratings. A message holds `ratings`, or one in named fields."""

    kind: Literal["factorization"]
    rank: int = Field(default=10, gt=0, description="Factors for each user and item.")
    window: int = Field(default=5000, gt=0, description="How many of the last ratings are fitted.")
    shrinkage: float = Field(
        default=0.05,
        ge=0,
        description="Ridge on the user and the item of each rating. Raise it for noisy ratings.",
    )
    user: str = Field(default="user", description="With one rating a message: the user's field.")
    item: str = Field(default="item", description="With one rating a message: the item's field.")
    value: str = Field(default="value", description="With one rating a message: its field.")


class PythonConfig(Regularised):
    """Your own class, with `value(x)` and `gradient(x)`."""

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


ProblemConfig = Annotated[
    LeastSquaresConfig
    | QuadraticConfig
    | RegressionConfig
    | LocalizationConfig
    | FactorizationConfig
    | PythonConfig,
    Field(discriminator="kind"),
]
