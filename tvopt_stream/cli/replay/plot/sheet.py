"""A figure that is put together row by row, and the ways in which curves are drawn on it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from tvopt_stream.cli.common import printable
from tvopt_stream.cli.replay.summary import is_date
from tvopt_stream.optim.arrays import Array

STYLE = {
    "text.parse_math": False,  # a field's name is not TeX
    "date.converter": "concise",
    "lines.linewidth": 1.0,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "xtick.labelsize": "small",
    "ytick.labelsize": "small",
}
DOTS: Any = {"linestyle": "", "marker": ".", "markersize": 4}

_WIDTH, _ROW_HEIGHT, _LINE_HEIGHT = 11.0, 2.0, 0.21  # inches
_UNITS = ((3 * 86400, 86400, "days"), (3 * 3600, 3600, "h"), (0, 1, "s"))
_GAP = 10
"""A step of this many usual ones breaks a line, if it is also wide enough to be seen."""
_LONGEST_LABEL = 32

Painter = Callable[[Axes], object]


class Panel(NamedTuple):
    title: str
    paint: Painter
    is_whole_run: bool = True
    """Such panels share their time axis."""


class Sheet:
    """Collects rows of one or two panels, and turns times into the units of their axes."""

    def __init__(self, first_time: float, last_time: float, zone: str) -> None:
        self._is_dated = is_date(first_time) and is_date(last_time)
        _, self._unit, name = next(it for it in _UNITS if last_time - first_time >= it[0])
        self._time_label = f"time ({zone})" if self._is_dated else f"t ({name})"
        self._rows: list[tuple[Panel, Panel | None, float]] = []

    def add(self, main: Panel, beside: Panel | None = None, height: float = 1.0) -> None:
        self._rows.append((main, beside, height * _ROW_HEIGHT))

    def times(self, t: Array) -> Any:
        return (t * 1e3).astype("datetime64[ms]") if self._is_dated else t / self._unit

    def lines(self, axes: Axes, t: Array, curves: Mapping[str, Array], **style: Any) -> None:
        """Dots stand in for a line that would be mostly holes."""
        for name, values in curves.items():
            if not np.isnan(values).all():
                is_rare = len(values) < 2 or np.isnan(values).mean() > 0.5
                chosen = (DOTS if is_rare else {}) | style
                axes.plot(*self._broken_at_gaps(t, values), label=short(name), **chosen)

    def line(self, axes: Axes, t: Array, values: Array, **style: Any) -> None:
        """One that the legend does not list."""
        axes.plot(*self._broken_at_gaps(t, values), **style)

    def band(self, axes: Axes, t: Array, low: Array, high: Array, **style: Any) -> None:
        if not np.isnan(low).all():
            axes.fill_between(*self._broken_at_gaps(t, low, high), alpha=0.2, linewidth=0, **style)

    def figure(self, title: str, notes: Sequence[str]) -> Figure:
        if not self._rows:
            self.add(Panel("No tick had a value to draw", lambda axes: None))
        heights = [height for *_, height in self._rows]
        total = sum(heights) + 0.55 + _LINE_HEIGHT * len(notes)
        below_the_text = ConstrainedLayoutEngine(rect=(0, 0, 1, sum(heights) / total))
        figure = Figure(figsize=(_WIDTH, total), layout=below_the_text)
        grid = figure.add_gridspec(len(heights), 2, height_ratios=heights, width_ratios=(2, 1))
        for text, y, size in ((title, 0.08, 13), ("\n".join(notes), 0.4, 10)):
            figure.text(0.01, 1 - y / total, text, va="top", fontsize=size, linespacing=1.4)
        is_split = any(beside for main, beside, _ in self._rows if main.is_whole_run)
        timed: list[Axes] = []
        for row, (main, beside, _) in enumerate(self._rows):
            is_narrow = beside or (is_split and main.is_whole_run)
            shared = timed[0] if timed and main.is_whole_run else None
            axes = figure.add_subplot(grid[row, 0] if is_narrow else grid[row, :], sharex=shared)
            _paint(axes, main)
            timed += [axes] * main.is_whole_run
            if beside:
                _paint(figure.add_subplot(grid[row, 1]), beside)
        for axes in timed[:-1]:
            axes.xaxis.offsetText.set_visible(False)  # the year and month, said once
        if timed:
            self.label_time(timed[-1])
        return figure

    def label_time(self, axes: Axes) -> None:
        axes.set_xlabel(self._time_label)

    def _broken_at_gaps(self, t: Array, *curves: Array) -> list[Any]:
        steps = np.diff(t)
        widest = max(_GAP * np.median(steps), np.ptp(t) / 100) if len(steps) else 0.0
        gaps = np.flatnonzero((steps > widest) | (steps < 0)) + 1
        broken = [np.insert(values, gaps, np.nan) for values in curves]
        return [self.times(np.insert(t, gaps, t[gaps])), *broken]


def short(name: str) -> str:
    """A user's name as a label. Matplotlib would leave out one that starts with `_`."""
    half = _LONGEST_LABEL // 2  # Long names often differ only at their ends.
    name = printable(name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[-half:]}")
    return f"\u200b{name}" if name.startswith("_") else name


def log_scale_if_wide(axes: Axes, *curves: Array) -> None:
    values = np.concatenate(curves)
    values = values[np.isfinite(values)]
    if len(values) and 0 <= 10 * values.min() < values.max():
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")


def _paint(axes: Axes, panel: Panel) -> None:
    panel.paint(axes)
    axes.set_title(printable(panel.title))
    handles, labels = axes.get_legend_handles_labels()
    if len(handles) > 1:
        is_short = len(panel.title) + sum(len(label) + 6 for label in labels) < 100
        if is_short:
            place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(handles)}
        else:
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(handles) // 8)}
        axes.legend(borderaxespad=0.1, columnspacing=1.2, **place)
