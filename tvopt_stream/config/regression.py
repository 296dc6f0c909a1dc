"""The `problem` table of a stream with `kind = "regression"`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tvopt_stream.config.table import Table


class RegressionConfig(Table):
    """A soft sensor: a drifting linear model that estimates one field from others."""

    kind: Literal["regression"]
    target: str = Field(min_length=1, description="The field to estimate.")
    features: list[str] = Field(min_length=1, description="The fields to estimate it from.")
    loss: Literal["squared", "huber", "absolute", "geman_mcclure", "welsch", "logistic"] = Field(
        default="squared",
        description="The loss of a row. With `logistic` the target is 0 or 1 and the estimate is "
        "a probability.",
    )
    l1: float = Field(default=0.0, ge=0, description="Weight of ‖x‖₁.")
    l2: float = Field(default=0.0, ge=0, description="Weight of ½‖x‖².")

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.target in self.features:
            raise ValueError(f"the target {self.target!r} cannot also be a feature")
        for position, name in enumerate(self.features):
            if name in self.features[:position]:
                raise ValueError(f"the feature {name!r} is listed twice")
        return self
