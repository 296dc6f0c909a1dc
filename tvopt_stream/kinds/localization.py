"""`kind = "localization"`: a position, from its distances to anchors."""

from functools import partial
from typing import Literal

from pydantic import (
    Field,
)

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.messages import FrameMessage, Matrix, Readings
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.kinds.base import ModelFactory
from tvopt_stream.kinds.matrix import KEPT, FieldNames, MatrixReader, Rows, matrix_models
from tvopt_stream.kinds.objective import Robust
from tvopt_stream.optim.problems.localization import Localization
from tvopt_stream.optim.settings import Traits


class LocalizationFrame(FrameMessage):
    """Delivers ½Σ(‖x − aᵢ‖ − rᵢ)²."""

    anchors: Matrix | None = Field(default=None, description=f"One position a row. {KEPT}")
    ranges: Readings = Field(description="The distance to each anchor; a `null` drops that one.")


class LocalizationKind(Robust):
    """½Σ(‖x − aᵢ‖ − rᵢ)². A message holds `ranges`, and may hold `anchors`."""

    frame_schema = LocalizationFrame

    kind: Literal["localization"]
    anchors: Rows | None = Field(
        default=None, description="One position a row, until a message brings a key its own."
    )
    ranges: FieldNames = Field(
        default="ranges", description="The field that holds the ranges, or one field an anchor."
    )

    def build(self, config: TrackingConfig, limits: Limits) -> ModelFactory:
        problem = partial(Localization, loss=self.loss, scale=self.scale)
        reader = MatrixReader(
            self.kind, "anchors", "ranges", self.ranges, problem, limits, may_be_sparse=False
        )
        traits = Traits(has_hessian=self.loss != "absolute")
        return matrix_models(config, reader, self.anchors, traits)
