"""The keys that several kinds of problem share."""

from typing import Literal

from pydantic import Field

from tvopt_stream.config.kind import Kind

RobustLoss = Literal["squared", "huber", "absolute", "geman_mcclure", "welsch"]


class Regularised(Kind):
    """A kind whose objective may have l1 and l2 terms."""

    l1: float = Field(default=0.0, ge=0, description="Weight of ‖x‖₁.")
    l2: float = Field(default=0.0, ge=0, description="Weight of ½‖x‖².")


class Robust(Regularised):
    """A kind that sums a loss of residuals."""

    loss: RobustLoss = Field(default="squared", description="The loss of one residual.")
    scale: float = Field(
        default=1.0,
        gt=0,
        description="The residual at which `huber`, `geman_mcclure` and `welsch` start to discount "
        "a reading: about twice the usual noise.",
    )
