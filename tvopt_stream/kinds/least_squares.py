"""`kind = "least_squares"`: a linear fit, under the squared loss or a robust one."""

from functools import partial
from typing import Literal

from pydantic import Field

from tvopt_stream.config.limits import Limits
from tvopt_stream.config.messages import FrameMessage, Matrix, Readings
from tvopt_stream.config.tracking import TrackingConfig
from tvopt_stream.kinds.base import ModelFactory
from tvopt_stream.kinds.matrix import KEPT, FieldNames, MatrixReader, Rows, matrix_models
from tvopt_stream.kinds.objective import Robust
from tvopt_stream.kinds.sparse import SparseMatrix
from tvopt_stream.optim.problems.least_squares import LeastSquares
from tvopt_stream.optim.settings import Traits


class LeastSquaresFrame(FrameMessage):
    """Delivers ½‖Ax − b‖²."""

    A: Matrix | SparseMatrix | None = Field(default=None, description=f"The matrix. {KEPT}")
    b: Readings = Field(description="One entry for each row of A; a `null` drops that row.")


class LeastSquaresKind(Robust):
    """½‖Ax − b‖², or a robust loss of Ax − b. A message holds `b`, and may hold `A`."""

    frame_schema = LeastSquaresFrame

    kind: Literal["least_squares"]
    A: Rows | SparseMatrix | None = Field(
        default=None, description="The matrix, until a message brings a key its own."
    )
    b: FieldNames = Field(default="b", description="The field that holds b, or one field an entry.")

    def build(self, config: TrackingConfig, limits: Limits) -> ModelFactory:
        robust = partial(LeastSquares, loss=self.loss, scale=self.scale)
        problem = LeastSquares if self.loss == "squared" else robust
        reader = MatrixReader(self.kind, "A", "b", self.b, problem, limits)
        return matrix_models(config, reader, self.A, Traits(has_hessian=self.loss != "absolute"))
