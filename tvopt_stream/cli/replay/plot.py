"""A picture of a replay, of the first key's ticks, in bounded memory."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from numpy.typing import NDArray

from tvopt_stream.cli.common import printable
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.kinds.base import Answer

Curve = tuple[str, str]
"""Its panel and its name."""

_POINTS = 1000
_MOST_COMPONENTS = 10
_PANELS = ("time", "value", "relative coefficients", "x", "loss", "gradient norm")
_CURVES = {
    "t": ("time", "t"),
    "estimate": ("value", "estimate"),
    "target": ("value", "target"),
    "loss": ("loss", "prediction"),
    "baseline_loss": ("loss", "plain GD"),
    "grad_norm": ("gradient norm", "prediction"),
}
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
        # Each curve's sums and counts over runs of `_stride` ticks.
        self._curves: dict[Curve, NDArray[np.float64]] = defaultdict(lambda: np.zeros((_POINTS, 2)))

    def add(self, answer: Answer) -> None:
        self._key = self._key or answer["key"]
        if answer["key"] != self._key:
            return
        if self._ticks == _POINTS * self._stride:
            self._stride *= 2
            for totals in self._curves.values():
                totals[: _POINTS // 2] = totals[::2] + totals[1::2]
                totals[_POINTS // 2 :] = 0
        for curve, value in _values(answer):
            if value is not None and math.isfinite(value):
                self._curves[curve][self._ticks // self._stride] += value, 1
        self._ticks += 1

    def save(self, title: str) -> None:
        title += f", key {self._key}" * (self._key != "default")
        title += f" (means of {self._stride} ticks)" * (self._stride > 1)
        with matplotlib.rc_context(_STYLE):
            figure = self._draw()
            figure.suptitle(printable(title))
            try:
                figure.savefig(self._path, dpi=100)
            except OSError as error:
                raise Failure(f"--plot: cannot write {self._path}: {error.strerror}") from None

    def _draw(self) -> Figure:
        panels: dict[str, dict[str, Any]] = {label: {} for label in _PANELS}
        for (label, name), totals in self._curves.items():
            sums, counts = totals[: math.ceil(self._ticks / self._stride)].T
            panels[label][name] = sums / np.where(counts > 0, counts, np.nan)
        t = panels.pop("time")["t"]
        panels = {label: curves for label, curves in panels.items() if curves} or {"x": {}}
        is_dated = bool(t.min() > _FIRST_DATE)
        figure = Figure(figsize=(11, 1 + 2.1 * len(panels)), layout="constrained")
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, curves) in zip(column, panels.items(), strict=True):
            _panel(axes, (t * 1e3).astype("datetime64[ms]") if is_dated else t, label, curves)
        column[-1].set_xlabel("time (UTC)" if is_dated else "t (s)")
        return figure


def _values(answer: Answer) -> Iterator[tuple[Curve, float | None]]:
    for field, curve in _CURVES.items():
        yield curve, answer.get(field)
    if "coefficients" in answer:
        for name, value in islice(answer["coefficients"].items(), _MOST_COMPONENTS):
            yield ("relative coefficients", name), value
    elif isinstance(x := answer.get("x"), np.ndarray):
        for index, value in enumerate(x[:_MOST_COMPONENTS].tolist()):
            yield ("x", f"x{index}"), value


def _panel(axes: Axes, t: Any, label: str, curves: dict[str, Any]) -> None:
    for name, values in curves.items():
        if label == "relative coefficients":  # their units differ by orders of magnitude
            size = np.nanpercentile(abs(values), 90) or 1.0
            name, values = f"{name} / {size:.2g}", values / size
            axes.set_ylim(-2, 2)
        # Dots where a value is too rare for a line.
        is_rare = name == "target" or len(values) < 2 or np.isnan(values).mean() > 0.5
        style: Any = {"linestyle": "", "marker": ".", "markersize": 3} if is_rare else {}
        axes.plot(
            t, values, label=printable(name), color="k" if name == "target" else None, **style
        )
    if label in ("loss", "gradient norm"):
        values = np.concatenate(list(curves.values()))
        if 0 <= 10 * np.nanmin(values) < np.nanmax(values):
            axes.set_yscale("log", nonpositive="mask")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
    axes.set_ylabel(label)
    if len(curves) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
