"""The `constraint` table of a stream: the set that every published point lies in."""

from typing import Annotated, Literal

from pydantic import Field

from tvopt_stream.config.table import Table

Unbounded = Annotated[float, Field(allow_inf_nan=True)]


class BoxConfig(Table):
    """lower ≤ x ≤ upper."""

    kind: Literal["box"]
    lower: Unbounded | list[Unbounded] | None = Field(
        default=None, description="One number, or one for each entry of x. Left out: no bound."
    )
    upper: Unbounded | list[Unbounded] | None = Field(default=None, description="Like `lower`.")


class Ball(Table):
    radius: float = Field(gt=0, description="The radius.")


class L2BallConfig(Ball):
    """‖x‖₂ ≤ radius."""

    kind: Literal["l2_ball"]


class L1BallConfig(Ball):
    """‖x‖₁ ≤ radius."""

    kind: Literal["l1_ball"]


class LpBallConfig(Ball):
    """‖x‖_p ≤ radius."""

    kind: Literal["lp_ball"]
    p: Unbounded = Field(ge=1, description="The exponent, from 1 to `inf`.")


class SimplexConfig(Table):
    """x ≥ 0 and Σx = total."""

    kind: Literal["simplex"]
    total: float = Field(default=1.0, gt=0, description="What the entries add up to.")


class NuclearBallConfig(Ball):
    """x is a matrix, row after row, whose singular values add up to at most `radius`."""

    kind: Literal["nuclear_ball"]
    shape: list[int] = Field(min_length=2, max_length=2, description="[rows, columns].")


ConstraintConfig = Annotated[
    BoxConfig | L2BallConfig | L1BallConfig | LpBallConfig | SimplexConfig | NuclearBallConfig,
    Field(discriminator="kind"),
]
