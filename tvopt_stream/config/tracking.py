"""The keys of a stream that say what is tracked, and how."""

from typing import Literal

from pydantic import Field

from tvopt_stream.config.constraints import ConstraintConfig
from tvopt_stream.config.kind import AnyKind
from tvopt_stream.config.table import Table
from tvopt_stream.config.tracker import TrackerConfig


class TrackingConfig(Table):
    """A stream's problem, constraint and tracker."""

    problem: AnyKind = Field(description="How a message delivers the function to minimise.")
    constraint: ConstraintConfig | None = Field(
        default=None, description="The set that every published point lies in."
    )
    tracker: TrackerConfig = Field(
        default_factory=TrackerConfig, description="How the optimum is followed."
    )
    baseline: bool = Field(
        default=False, description="Also run plain GD, and publish its loss as `baseline_loss`."
    )
    x_format: Literal["auto", "list", "binary", "none"] = Field(
        default="auto",
        description="How `x` and `corrected` are sent: as a `list`, in the `binary` encoding, or "
        "not at all. `auto` is `list`, except that a factorization leaves them out once x has "
        "grown past 2,000 numbers.",
    )

    @property
    def method(self) -> str:
        """The tracker's method, written or the kind's default."""
        return self.tracker.method or self.problem.default_method
