"""What `replay --plot` draws, read back from the figure itself."""

import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.support.ingest import in_process
from tvopt_stream.cli.replay.plot.means import Means

SENSOR = 'kind = "regression"\ntarget = "y"\nfeatures = ["_x", "z"]\nhorizon = 2\n'
SHARING = """kind = "model"
variables = { p = { size = 2, lower = -1e6, upper = 10 } }
minimize = "sumsq(p)"
subject_to = { balance = "sum(p) == load", floor = "p[0] >= least" }
soft = ["balance"]
"""
TANK = """kind = "model"
variables = { flow = { size = 8, lower = 0, upper = 2 } }
define = { levels = "level + cumsum(flow - 1)" }
minimize = "sumsq(flow)"
subject_to = { reserve = "3 <= levels", brim = "levels <= 9" }
"""


class Picture:
    def __init__(self, figure, outcome):
        self.text = "\n".join(text.get_text() for text in figure.texts)
        self.panels = {axes.get_title("left"): axes for axes in figure.axes}
        self.answers, self.summary = outcome.predictions, outcome.err

    def points(self, title, label):
        (line,) = (line for line in self.panels[title].lines if line.get_label() == label)
        points = line.get_xydata()
        return points[~np.isnan(points[:, 1])]

    def dashed(self, title):
        lines = (line for line in self.panels[title].lines if line.get_linestyle() == "--")
        return {round(float(value), 6) for line in lines for value in line.get_ydata()}


@pytest.fixture
def plot(tmp_path, capsys, monkeypatch):
    figures, save = [], Figure.savefig

    def keep(figure, *args, **options):
        figures.append(figure)
        save(figure, *args, **options)

    def plot(problem, rows, stream=""):
        config, data = tmp_path / "config.toml", tmp_path / "data.jsonl"
        config.write_text(f'[streams.s]\ntopic = "in"\n{stream}\n[streams.s.problem]\n{problem}')
        data.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
        outcome = in_process(capsys, "replay", config, data, "--plot", tmp_path / "out.png")
        assert outcome[0] == 0, outcome
        return Picture(figures[-1], outcome)

    monkeypatch.setattr(Figure, "savefig", keep)
    return plot


def test_means_cover_every_row_in_bounded_points():
    means = Means(4)
    for row in range(14):
        means.add(row, [("odd", row if row % 2 else None), ("wild", math.inf)])
    assert means["t"].tolist() == [1.5, 5.5, 9.5, 12.5]
    assert means["odd"].tolist() == [2, 6, 10, 13]
    assert "wild" not in means


def test_late_targets_stand_at_their_rows_and_untaught_estimates_are_left_out(plot):
    def truth(t):
        return 100 + 3 * math.sin(t) + 0.2 * math.cos(3 * t)

    rows = []
    for t in range(80):
        rows.append({"t": t, "_x": math.sin(t), "z": math.cos(3 * t)})
        if t % 4 == 3:
            rows.append({"t": t - 2, "y": truth(t - 2)})
    picture = plot(SENSOR, rows)

    late = picture.points("y, over the whole run", "late target")
    np.testing.assert_allclose(late, [(t, truth(t)) for t in range(1, 78, 4)])
    taught = picture.answers[4:]
    estimates = picture.points("y, over the whole run", "estimate")
    np.testing.assert_allclose(estimates, [(it["t"], it["estimate"]) for it in taught])
    forecasts = picture.points("The last forecasts, each made 2 periods earlier", "forecast")
    np.testing.assert_allclose(forecasts, [(it["t"] + 2, it["forecast"]) for it in taught])

    repeating = picture.points("Error (RMSE): lower is better", "repeating the last target")
    np.testing.assert_allclose(repeating[:, 1], np.abs(np.diff(late[:, 1])))
    for start in ("From t = 0 to t = 79", "RMSE of y", "Repeating the last", "The interval held"):
        (line,) = (line for line in picture.summary.splitlines() if line.startswith(start))
        assert line in picture.text
    bars = picture.panels["Features that matter most"].get_yticklabels()
    assert [label.get_text().strip("\u200b") for label in bars] == ["_x", "z"]


def test_a_soft_sensor_that_never_had_a_target_says_so(plot):
    picture = plot(SENSOR, [{"t": t, "_x": t, "z": 1} for t in range(5)])
    assert "The first 5 rows came before any target" in picture.text
    assert not picture.panels["y, over the whole run"].lines


def test_a_model_is_drawn_against_its_limits_with_its_trouble(plot):
    loads, floors = [4, 8, 25, 8, 8], [0, 0, 0, 11, 1]
    rows = [{"t": t, "load": loads[t], "least": floors[t]} for t in range(5)]
    picture = plot(SHARING, rows)

    np.testing.assert_allclose(picture.points("p", "p[1]")[:, 1], [2, 4, 10, 10, 4], atol=1e-5)
    assert picture.dashed("p") == {0, 1, 11, 10}  # −1e6 would flatten all else
    np.testing.assert_allclose(picture.points("Shortfall of balance", "balance"), [(2, 5)], 1e-5)
    trouble = picture.panels["Frames in trouble"]
    assert [label.get_text() for label in trouble.get_yticklabels()] == ["relaxed", "infeasible"]
    assert [marks.get_segments()[0][0, 0] for marks in trouble.collections] == [2, 3]
    for line in (
        "Status: 3 optimal, 1 relaxed, 1 infeasible",
        "Largest shortfall: balance 5",
        "In conflict: floor with p.upper (1 ×)",
    ):
        assert line in picture.text
        assert line in picture.summary


def test_a_schedule_is_drawn_as_a_plan_over_time(plot):
    picture = plot(TANK, [{"t": 60 * k, "level": 7} for k in range(3)])

    # Eight periods drain 8, and the level may fall by 4: half a unit in each period is cheapest.
    plans = picture.panels["The last plan"].figure.axes[1:4:2]
    flow, levels = (axes.lines[0].get_xydata() for axes in plans)
    np.testing.assert_allclose(flow, [(120 + 60 * step, 0.5) for step in range(9)], atol=1e-5)
    np.testing.assert_allclose(levels[:8, 1], 7 - 0.5 * np.arange(1, 9), atol=1e-5)
    assert picture.dashed("levels: the first step of each plan") == {3, 9}


@pytest.mark.parametrize("dimension", [2, 3], ids=["from the config", "from a frame, in 3-D"])
def test_a_map_has_equal_scales_anchors_a_track_and_radii(plot, dimension):
    places = np.array([[0, 0, 0], [40, 0, 3], [40, 10, 0], [0, 10, 3], [20, 5, 8]])[:, :dimension]
    path = np.array([[10 + t / 2, 4, 1 + t / 20] for t in range(30)])[:, :dimension]
    rows = [
        {"t": t, "ranges": np.linalg.norm(places - at, axis=1).tolist()}
        for t, at in enumerate(path)
    ]
    problem = 'kind = "localization"\n'
    if dimension == 2:
        problem += f"anchors = {places.tolist()}"
    else:
        rows[0]["anchors"] = places.tolist()
    picture = plot(problem, rows, 'tracker = { method = "auto" }')

    assert ("From the side" in picture.panels) == (dimension == 3)
    for title, up in [("Map", 1), ("From the side", 2)][: dimension - 1]:
        axes = picture.panels[title]
        across, upwards = np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0)[0]
        assert across == pytest.approx(upwards, rel=1e-2)
        np.testing.assert_array_equal(picture.points(title, "anchors"), places[:, [0, up]])
        track = picture.points(title, "predicted track")
        np.testing.assert_allclose(track[-10:-1], path[-9:, [0, up]], atol=0.3)
        assert axes.patches[-1].radius == picture.answers[-1]["radius"]


@pytest.mark.parametrize(
    ("problem", "row", "stream"),
    [
        (SENSOR, {"_x": 1, "z": 2, "y": 3}, ""),
        ('kind = "factorization"', {"ratings": [[1, 2, 3]]}, 'x_format = "none"'),
        (SHARING, {"load": 1, "least": 11}, ""),
        (TANK, {"level": 7, "t": 1.8e9}, 'timezone = "Asia/Tokyo"'),
        ('kind = "localization"\nanchors = { a = [0], b = [5] }', {"a": 2}, 'x_format = "none"'),
    ],
)
def test_a_single_row_is_drawn(plot, problem, row, stream):
    assert plot(problem, [row], stream).panels
