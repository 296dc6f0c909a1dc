"""The plot of any tracker: x, the loss and the gradient norm. The other views build on it."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes

from tvopt_stream.cli.replay.plot.means import Means
from tvopt_stream.cli.replay.plot.sheet import DOTS, Panel, Sheet, log_scale_if_wide
from tvopt_stream.config.kind import Display
from tvopt_stream.engine.stats import KeyStats
from tvopt_stream.kinds.base import Answer
from tvopt_stream.monitor.trace import COORDINATES, start_of

_FIELDS = ("estimate", "target", "loss", "baseline_loss", "grad_norm", "radius")


class View:
    """Records one key's answers, and then says and draws what they show."""

    def __init__(self, display: Display) -> None:
        self.display = display
        self.ticks = Means()

    def add(self, answer: Answer) -> None:
        fields = ((field, answer.get(field)) for field in _FIELDS)
        self.ticks.add(answer["t"], (*fields, *enumerate(start_of(answer.get("x")))))

    def add_late(self, result: Answer) -> None:
        """A target that came after its row."""

    def notes(self, key: KeyStats) -> Iterator[str]:
        yield from ()

    def draw(self, sheet: Sheet, key: KeyStats) -> None:
        raise NotImplementedError

    def add_curves(
        self, sheet: Sheet, title: str, fields: Mapping[str, str | int], *, log: bool = False
    ) -> None:
        """A panel of the `fields`, by their labels, unless no tick had any."""
        ticks = self.ticks
        curves = {label: ticks[field] for label, field in fields.items() if field in ticks}

        def paint(axes: Axes) -> None:
            sheet.lines(axes, ticks["t"], curves)
            axes.lines[0].set_zorder(2.1)  # ours, above a baseline's
            if log:
                log_scale_if_wide(axes, *curves.values())

        if curves:
            sheet.add(Panel(title, paint))

    def add_loss(self, sheet: Sheet) -> None:
        losses = {"prediction": "loss", "plain GD": "baseline_loss"}
        self.add_curves(sheet, "Loss of each prediction on the next frame", losses, log=True)


class TrackerView(View):
    def draw(self, sheet: Sheet, key: KeyStats) -> None:
        ticks = self.ticks

        def paint(axes: Axes) -> None:
            sheet.lines(axes, ticks["t"], {"estimate": ticks["estimate"]})
            sheet.lines(axes, ticks["t"], {"target": ticks["target"]}, color="k", **DOTS)

        if not np.isnan(ticks["estimate"]).all():
            sheet.add(Panel("Estimate and target", paint))
        self.add_curves(sheet, "x", {f"x[{index}]": index for index in range(COORDINATES)})
        self.add_loss(sheet)
        self.add_curves(sheet, "Gradient norm", {"prediction": "grad_norm"}, log=True)
