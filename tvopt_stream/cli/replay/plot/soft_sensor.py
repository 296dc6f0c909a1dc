"""The plot of a soft sensor: how close its estimates were, and which features made them."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from tvopt_stream.cli.replay.plot.means import Means
from tvopt_stream.cli.replay.plot.sheet import DOTS, Panel, Sheet, short
from tvopt_stream.cli.replay.plot.tracker import View
from tvopt_stream.cli.replay.scores import ForecastScores, Scores
from tvopt_stream.config.kind import Display
from tvopt_stream.engine.stats import KeyStats, is_untaught
from tvopt_stream.kinds.base import Answer, LearningModel
from tvopt_stream.optim.arrays import Array

_ERROR_POINTS = 60
_CLOSE_UP_ROWS, _CLOSE_UP_TARGETS = 200, 12
"""A close-up shows that many rows, or more until it holds that many targets."""
_MOST_RECENT_ROWS = 5000
_MOST_COEFFICIENTS = 100
_BARS, _COEFFICIENTS_SHOWN = 8, 4
_NO_INTERVAL = (None, None)
_ESTIMATE = ("estimate", "low", "high")


class SoftSensorView(View):
    def __init__(self, display: Display) -> None:
        super().__init__(display)
        self._scores = Scores()
        self._forecast_scores = ForecastScores(display.horizon or 0)
        self._late_targets = Means()
        self._squared_errors = Means(_ERROR_POINTS)
        self._untaught = 0
        # Each row holds a time, a value, and the ends of its interval.
        self._estimates: deque[tuple[float | None, ...]] = deque(maxlen=_MOST_RECENT_ROWS)
        self._forecasts: deque[tuple[float | None, ...]] = deque(maxlen=_MOST_RECENT_ROWS)
        self._targets: deque[tuple[float, float]] = deque(maxlen=_MOST_RECENT_ROWS)

    def add(self, answer: Answer) -> None:
        t, get = answer["t"], answer.get
        self._score(answer)
        if is_untaught(answer):
            self._untaught += 1
            self.ticks.add(t, [("target", get("target"))])
            return
        low, high = get("interval", _NO_INTERVAL)
        self._estimates.append((t, answer["estimate"], low, high))
        if self.display.horizon:
            due = t + self.display.horizon * (answer["t_next"] - t)
            self._forecasts.append((due, get("forecast"), *get("forecast_interval", _NO_INTERVAL)))
        fields = ((field, get(field)) for field in ("estimate", "target", "loss", "baseline_loss"))
        coefficients = islice(answer["coefficients"].items(), _MOST_COEFFICIENTS)
        named = ((("coefficient", name), value) for name, value in coefficients)
        self.ticks.add(t, (*fields, ("low", low), ("high", high), *named))

    def add_late(self, result: Answer) -> None:
        self._score(result)
        self._late_targets.add(result["t"], [("target", result["target"])])

    def notes(self, key: KeyStats) -> Iterator[str]:
        if not self._scores.count:
            yield "No estimate can be judged: that takes a target after the first one"
        else:
            yield from self._scores.lines(self.display.target or "", self.display.coverage)
            yield from self._forecast_scores.lines()
        if late := self._late_targets.rows:
            yield f"{late} targets came late, and are drawn at the times of their rows"
        if self._untaught > 1:
            yield f"The first {self._untaught} rows came before any target, and have no estimate"

    def draw(self, sheet: Sheet, key: KeyStats) -> None:
        name = short(self.display.target or "")
        sheet.add(Panel(f"{name}, over the whole run", partial(self._paint_run, sheet)), height=1.2)
        if self._squared_errors.rows:
            sheet.add(Panel("Error (RMSE): lower is better", partial(self._paint_errors, sheet)))
        if "baseline_loss" in self.ticks:
            self.add_loss(sheet)
        close_ups = {"estimate": self._estimates} if self.ticks.rows > 2 * _CLOSE_UP_ROWS else {}
        for label, rows in (close_ups | {"forecast": self._forecasts}).items():
            if rows:
                title = f"The last {label}s, one by one"
                if label == "forecast":
                    title = f"The last forecasts, each made {self.display.horizon} periods earlier"
                paint = partial(self._paint_close_up, sheet, label, np.array(rows, np.float64))
                sheet.add(Panel(title, paint, is_whole_run=False), height=1.2)
        effects = cast(LearningModel, key.model).importances()
        if effects := {name: size for name, size in islice(effects.items(), _BARS) if size > 0}:
            coefficients = partial(self._paint_coefficients, sheet, list(effects))
            sheet.add(
                Panel(
                    "Coefficients of the main features, scaled", coefficients, is_whole_run=False
                ),
                Panel("Features that matter most", partial(_paint_effects, name, effects)),
                height=1.2,
            )

    def _score(self, answer: Answer) -> None:
        if self.display.horizon:
            self._forecast_scores.add("", answer)
        if (target := answer.get("target")) is None:
            return
        self._scores.add("", answer)
        if self._targets and answer.get("estimate") is not None and not is_untaught(answer):
            errors = {
                "estimate": answer["estimate"] - target,
                "last": self._targets[-1][1] - target,
            }
            self._squared_errors.add(answer["t"], [(name, e * e) for name, e in errors.items()])
        self._targets.append((answer["t"], target))

    def _paint_run(self, sheet: Sheet, axes: Axes) -> None:
        ticks, t = self.ticks, self.ticks["t"]
        self._paint_estimates(sheet, axes, "estimate", t, *(ticks[it] for it in _ESTIMATE))
        for label, rows, colour in (
            ("target", ticks, "k"),
            ("late target", self._late_targets, "C3"),
        ):
            style = DOTS | {"markersize": 2.5 if rows.rows > 2 * _CLOSE_UP_ROWS else 5}
            sheet.lines(axes, rows["t"], {label: rows["target"]}, color=colour, **style)
        _fit_to(axes, ticks["estimate"], ticks["target"], self._late_targets["target"])

    def _paint_errors(self, sheet: Sheet, axes: Axes) -> None:
        squares = self._squared_errors
        order = np.argsort(squares["t"], kind="stable")
        t, own, last = (squares[it][order] for it in ("t", "estimate", "last"))
        sheet.lines(axes, t, {"repeating the last target": np.sqrt(last)}, color="C7")
        sheet.lines(axes, t, {"estimate": np.sqrt(own)}, color="C0", linewidth=1.6)
        axes.set_ylim(bottom=0)

    def _paint_close_up(self, sheet: Sheet, label: str, rows: Array, axes: Axes) -> None:
        targets = np.array(sorted(self._targets)).reshape(-1, 2)
        start = min(rows[-_CLOSE_UP_ROWS:, 0].min(), *targets[-_CLOSE_UP_TARGETS:, 0], np.inf)
        rows = rows[rows[:, 0] >= start]
        t, target = targets[targets[:, 0] >= rows[:, 0].min()].T
        self._paint_estimates(sheet, axes, label, *rows.T)
        sheet.lines(axes, t, {"target": target}, color="k", **DOTS)
        _fit_to(axes, rows[:, 1], target)
        sheet.label_time(axes)

    def _paint_estimates(self, sheet: Sheet, axes: Axes, label: str, *columns: Array) -> None:
        t, values, low, high = columns
        colour = "C0" if label == "estimate" else "C2"
        sheet.lines(axes, t, {label: values}, color=colour)
        share = "" if self.display.coverage is None else f"{100 * self.display.coverage:g}% "
        sheet.band(axes, t, low, high, color=colour, label=f"{share}interval")

    def _paint_coefficients(self, sheet: Sheet, names: list[str], axes: Axes) -> None:
        """Their units differ by orders of magnitude. Their colours are those of the bars."""
        for rank, name in enumerate(names[:_COEFFICIENTS_SHOWN]):
            values = self.ticks["coefficient", name]
            if np.nan_to_num(values).any():  # A field of words has its coefficients by word.
                size = np.nanpercentile(abs(values), 90) or 1.0
                sheet.line(axes, self.ticks["t"], values / size, color=f"C{rank}")
        axes.set_ylim(-2, 2)
        sheet.label_time(axes)


def _paint_effects(target: str, effects: dict[str, float], axes: Axes) -> None:
    ranks = range(len(effects))
    colours = [f"C{rank}" if rank < _COEFFICIENTS_SHOWN else "C7" for rank in ranks]
    axes.barh(ranks, list(effects.values()), color=colours, tick_label=[*map(short, effects)])
    axes.invert_yaxis()
    axes.set_xlabel(f"usual effect on {target}")
    axes.grid(visible=False, axis="y")


def _fit_to(axes: Axes, *curves: Array) -> None:
    """The first intervals can be so wide that they would flatten all else."""
    values = np.concatenate(curves)
    values = values[np.isfinite(values)]
    if len(values) and (span := np.ptp(values)):
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, values.min() - span / 3), min(top, values.max() + span / 3))
