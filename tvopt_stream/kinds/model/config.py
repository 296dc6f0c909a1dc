"""The `problem` table of a stream with `kind = "model"`."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from tvopt_stream.config.constraints import Unbounded
from tvopt_stream.config.kind import Display, Kind
from tvopt_stream.config.limits import Limits
from tvopt_stream.config.table import Table
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.errors import ConfigError
from tvopt_stream.extras import install_command
from tvopt_stream.kinds.base import ModelFactory
from tvopt_stream.kinds.model.schema import ModelAnswer

if TYPE_CHECKING:
    from tvopt_stream.modelling.statement import Statement

INSTALL = install_command("model")
_NEEDS = ("casadi", "clarabel", "daqp", "highspy", "piqp")


def missing_packages() -> list[str]:
    """Those of the extra `[model]` that are not installed."""
    return [name for name in _NEEDS if find_spec(name) is None]


class VariableConfig(Table):
    """One variable: a number, or a list of numbers."""

    size: int = Field(default=1, gt=0, description="Its length; 1 is a number.")
    lower: Unbounded | list[Unbounded] | None = Field(
        default=None,
        description="One number, or one for each entry. A limit that follows a field goes into "
        "`subject_to`.",
    )
    upper: Unbounded | list[Unbounded] | None = Field(default=None, description="Like `lower`.")
    integer: bool = Field(
        default=False, description="Whole numbers only. With `lower = 0, upper = 1`: off or on."
    )
    start: float | list[float] | None = Field(
        default=None,
        description="`previous` on a key's first frame, and where a nonlinear solver first "
        "begins. Left out: 0, or the nearest bound.",
    )

    @field_validator("lower", "upper", mode="before")
    @classmethod
    def _refuse_expressions(cls, given: Any) -> Any:
        try:
            return float(given) if isinstance(given, str) else given
        except ValueError:
            raise ValueError(
                "must be a number or a list; a limit with a name in it is a constraint, as in "
                'subject_to = { limit = "p <= most" }'
            ) from None


# Chosen by its type, so that a mistake in a table is not also told that it is no integer.
_LengthOrTable = Annotated[
    Annotated[int, Field(gt=0), Tag("a length")] | Annotated[VariableConfig, Tag("a table")],
    Discriminator(lambda given: "a table" if isinstance(given, dict | Table) else "a length"),
]


class ModelKind(Kind):
    """An objective and constraints, written as algebra over the fields of a message."""

    answer_schema = ModelAnswer
    uneven_ticks = True

    kind: Literal["model"]
    variables: dict[str, _LengthOrTable] = Field(
        min_length=1, description="What is chosen. For each name: its length, or a table."
    )
    constants: dict[str, Unbounded | list[Unbounded] | list[list[Unbounded]]] = Field(
        default={}, description="Named numbers, lists and matrices. `inf` is allowed in a limit."
    )
    define: dict[str, str] = Field(
        default={}, description="Named expressions. They are published beside the variables."
    )
    minimize: str | None = Field(default=None, description="The objective, one number.")
    maximize: str | None = Field(default=None, description="Instead of `minimize`.")
    subject_to: dict[str, str] = Field(
        default={}, description="Named constraints: `a == b`, `a <= b`, `a >= b` or `a <= b <= c`."
    )
    soft: list[str] = Field(
        default=[],
        description="Constraints that give way, by the least amount, when not all can hold.",
    )
    max_iterations: int | None = Field(
        default=None,
        gt=0,
        le=10**9,
        description="A solver's budget for one frame; with `integer` variables, the nodes of the "
        "search. Left out: 1,000 nodes, and otherwise more than a solver should need.",
    )

    @field_validator("variables", mode="before")
    @classmethod
    def _refuse_matrices(cls, given: Any) -> Any:
        for name, each in given.items() if isinstance(given, dict) else ():
            if isinstance(each.get("size") if isinstance(each, dict) else each, list):
                raise ValueError(
                    f"{name} needs one length. For a matrix, declare a variable for each row, and "
                    f'join them: define = {{ {name} = "[row1, row2]" }}'
                )
        return given

    @model_validator(mode="after")
    def _check_objective(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("needs one of `minimize` and `maximize`")
        return self

    @property
    def declared(self) -> dict[str, VariableConfig]:
        return {
            name: VariableConfig(size=given) if isinstance(given, int) else given
            for name, given in self.variables.items()
        }

    @property
    def default_method(self) -> str:
        return "auto"

    @property
    def display(self) -> Display:
        from tvopt_stream.kinds.model.display import model_display

        return model_display(self)

    def statement(self) -> "Statement":
        """The parsed text. Raises SettingError or ExpressionError."""
        from tvopt_stream.modelling.statement import Statement
        from tvopt_stream.modelling.variables import Variable, Variables

        goal = "minimize" if self.maximize is None else "maximize"
        declared = {name: Variable(**dict(each)) for name, each in self.declared.items()}
        return Statement(
            Variables(declared),
            self.constants,
            self.define,
            (goal, getattr(self, goal)),
            self.subject_to,
            self.soft,
        )

    def answer_names(self) -> dict[str, dict[str, int | None]]:
        sizes = {name: variable.size for name, variable in self.declared.items()}
        named: dict[str, int | None] = sizes | dict.fromkeys(self.define)
        return {
            "solution": named,
            "prediction": named,
            "duals": dict.fromkeys(self.subject_to),
            "shortfall": dict.fromkeys(self.soft, 1),
        }

    def build(self, config: TrackingConfig, limits: Limits) -> ModelFactory:
        if missing := missing_packages():
            raise ConfigError(f"problem.kind: a model needs {', '.join(missing)}; {INSTALL}")
        from tvopt_stream.kinds.model.factory import model_factory

        return model_factory(self, config, limits)
