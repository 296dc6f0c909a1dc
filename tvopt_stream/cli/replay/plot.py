"""A picture of a replay, from a bounded sample of the first key's ticks."""

import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from tvopt_stream.cli.files import printable
from tvopt_stream.engine.models.base import Answer
from tvopt_stream.errors import ConfigError, Failure

_MOST_POINTS = 2000
_MOST_COMPONENTS = 10
_SCALARS = ("t", "estimate", "target", "loss", "baseline_loss", "grad_norm")
_FIRST_DATE = 1e8  # 1973; smaller times are plain seconds
_STYLE: Any = {
    "text.parse_math": False,  # a field's name is not TeX
    "date.converter": "concise",
    "lines.linewidth": 0.9,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": "small",
}


class Plot:
    def __init__(self, path: Path) -> None:
        if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise ConfigError(f"--plot: {path} must end in .png, .svg or .pdf")
        if not path.parent.is_dir():
            raise ConfigError(f"--plot: there is no folder {path.parent}")
        self._path = path
        self._key: str | None = None
        self._ticks = 0
        self._stride = 1
        self._points: list[dict[str, float]] = []
        self._components: list[dict[str, float]] = []

    def add(self, answer: Answer) -> None:
        self._key = self._key or answer["key"]
        if answer["key"] != self._key:
            return
        if self._ticks % self._stride == 0:
            if len(self._points) == _MOST_POINTS:
                del self._points[1::2], self._components[1::2]
                self._stride *= 2
            self._points.append({n: answer[n] for n in _SCALARS if answer.get(n) is not None})
            self._components.append(_components(answer))
        self._ticks += 1

    def save(self, title: str) -> None:
        title += f", key {self._key}" * (self._key != "default")
        title += f" (one tick in {self._stride})" * (self._stride > 1)
        with matplotlib.rc_context(_STYLE):
            figure = self._draw()
            figure.suptitle(printable(title))
            try:
                figure.savefig(self._path, dpi=110)
            except OSError as error:
                raise Failure(f"--plot: cannot write {self._path}: {error.strerror}") from None

    def _draw(self) -> Figure:
        points, components = self._points, self._components
        names = {name: name for row in components for name in row}
        panels = {
            "value": _series(points, target="target", estimate="estimate"),
            "coefficients" if "estimate" in points[-1] else "x": _series(components, **names),
            "loss": _series(points, loss="prediction", baseline_loss="plain GD"),
            "gradient norm": _series(points, grad_norm="prediction"),
        }
        panels = {label: series for label, series in panels.items() if series} or {"x": {}}
        t = np.array([point["t"] for point in points])
        is_dated = bool(t.min() > _FIRST_DATE)
        figure = Figure(figsize=(11, 1 + 2.1 * len(panels)), layout="constrained")
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, series) in zip(column, panels.items(), strict=True):
            _panel(axes, (t * 1e6).astype("datetime64[us]") if is_dated else t, label, series)
        column[-1].set_xlabel("time (UTC)" if is_dated else "t (s)")
        return figure


def _components(answer: Answer) -> dict[str, float]:
    if "coefficients" in answer:
        return dict(list(answer["coefficients"].items())[:_MOST_COMPONENTS])
    x = answer.get("x")
    head = x[:_MOST_COMPONENTS].tolist() if isinstance(x, np.ndarray) else []
    return {f"x{index}": value for index, value in enumerate(head)}


def _series(rows: list[dict[str, float]], /, **labels: str) -> dict[str, Any]:
    return {
        label: np.array([row.get(name, math.nan) for row in rows])
        for name, label in labels.items()
        if any(name in row for row in rows)
    }


def _panel(axes: Axes, t: Any, label: str, series: dict[str, Any]) -> None:
    for name, values in series.items():
        # Dots, since a target may be too rare for a line.
        style: Any = {"linestyle": "", "marker": ".", "markersize": 3, "color": "0.3"}
        axes.plot(t, values, label=printable(name), **(style if name == "target" else {}))
    everything = np.concatenate([[], *series.values()])
    finite = everything[np.isfinite(everything)]
    if label in ("loss", "gradient norm") and finite.size and finite.min() >= 0 < finite.max():
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    elif label == "coefficients" and finite.size:
        # A model's first guesses would dwarf the rest.
        low, high = np.percentile(finite, [1, 99])
        if low < high:
            axes.set_ylim(low - (high - low) / 5, high + (high - low) / 5)
    axes.set_ylabel(label)
    if len(series) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
