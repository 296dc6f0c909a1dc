"""The plot of a tag: a map with equal scales of the anchors, the track and the radius."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from tvopt_stream.cli.replay.plot.sheet import Panel, Sheet, short
from tvopt_stream.cli.replay.plot.tracker import View
from tvopt_stream.config.kind import Display
from tvopt_stream.engine.stats import KeyStats
from tvopt_stream.kinds.base import Answer
from tvopt_stream.monitor.latest import anchors_of
from tvopt_stream.monitor.trace import start_of
from tvopt_stream.optim.arrays import Array

_AXES = "xyz"
_MOST_PLACES = 8000
_CIRCLES = 30
_MOST_LABELS = 40
_SETTLING = 0.01
"""The share of the track, at its start, that may lie outside the map: the tag is not found yet."""


class PositionView(View):
    """The track keeps every n-th place, since means would cut its corners."""

    def __init__(self, display: Display) -> None:
        super().__init__(display)
        self._track: list[list[float]] = []
        self._every = 1

    def add(self, answer: Answer) -> None:
        if self.ticks.rows % self._every == 0 and (x := start_of(answer.get("x"))):
            if len(self._track) == _MOST_PLACES:
                self._track, self._every = self._track[::2], 2 * self._every
            self._track.append([*_in_space(x), answer.get("radius", np.nan)])
        super().add(answer)

    def notes(self, key: KeyStats) -> Iterator[str]:
        if not self._track:
            yield 'There is no track, as x_format = "none" leaves x out'
        elif "radius" in self.ticks:
            usual = np.nanmedian(self.ticks["radius"])
            yield f"Usual radius {usual:.3g}: it should hold the tag nine times in ten"

    def draw(self, sheet: Sheet, key: KeyStats) -> None:
        track = np.array(self._track).reshape(-1, 4)
        anchors = {name: _in_space(at) for name, at in anchors_of(self.display, key).items()}
        paint = partial(_paint_map, track=track, anchors=anchors)
        sheet.add(Panel("Map", partial(paint, up=1), is_whole_run=False), height=3)
        if len(track) and np.ptp(track[:, 2]):
            side = Panel("From the side", partial(paint, up=2), is_whole_run=False)
            sheet.add(side, height=1.6)
        self.add_curves(sheet, "Position", {name: axis for axis, name in enumerate(_AXES)})
        self.add_curves(sheet, "Radius", {"radius": "radius"}, log=True)
        if "radius" not in self.ticks or "baseline_loss" in self.ticks:
            self.add_loss(sheet)


def _in_space(place: list[float]) -> list[float]:
    return [*place, 0.0, 0.0][:3]


def _paint_map(axes: Axes, track: Array, anchors: dict[str, list[float]], up: int) -> None:
    path, places = track[:, [0, up]], np.array(list(anchors.values())).reshape(-1, 3)[:, [0, up]]
    settled = int(_SETTLING * len(path))
    axes.plot(*places.T, "^", color="C1", markersize=8, label="anchors", zorder=3)
    axes.plot(*path[settled:].T, color="C0", label="predicted track")
    if len(path):
        axes.plot(*path[settled], "o", color="C2", label="start", zorder=4)
        axes.plot(*path[-1], "s", color="C3", label="end", zorder=4)
        _add_circles(axes, path[settled:], track[settled:, 3])
    _label_anchors(axes, list(anchors), places)
    axes.set(xlabel=_AXES[0], ylabel=_AXES[up])
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")


def _add_circles(axes: Axes, path: Array, radii: Array) -> None:
    """They do not widen the map. One that would cover it, as while searching, is left out."""
    rows = np.unique(np.linspace(0, len(path) - 1, _CIRCLES).astype(int))
    size = max(axes.dataLim.width, axes.dataLim.height)
    for number, row in enumerate(rows[radii[rows] < size]):
        circle = Circle(path[row], radii[row], color="C0", alpha=0.2, linewidth=0)
        circle.set_label("" if number else "radius")
        axes.add_artist(circle)


def _label_anchors(axes: Axes, names: list[str], places: Array) -> None:
    """Anchors that are close on the map, as those above each other are, share a label."""
    near = max(axes.dataLim.width, axes.dataLim.height) / 70
    groups = defaultdict[int, list[str]](list)
    for name, place in zip(names, places, strict=True):
        groups[int(np.argmax(np.abs(places - place).max(axis=1) <= near))].append(name)
    if len(groups) <= _MOST_LABELS:
        for first, group in groups.items():
            label = short(", ".join(group))
            axes.annotate(label, places[first], (6, 6), textcoords="offset points", size="small")
