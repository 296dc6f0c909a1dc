"""The dashboard. `python -m deploy.grafana.generate` writes dashboards/tvopt-stream.json."""

from copy import deepcopy
from itertools import count
from pathlib import Path

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    VariableOption,
    VariableRefresh,
    VariableSort,
)

from deploy.grafana.panels import DATA_SOURCE
from deploy.grafana.queries import (
    OF_STREAM,
    WITHOUT_BACKTICK,
)
from deploy.grafana.rows import CLUSTER, ROWS

OUTPUT = Path(__file__).parent / "dashboards" / "tvopt-stream.json"


def _choice(label: str, series: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(DATA_SOURCE)
        .query(f"label_values({series}, {label})")
        .regex(WITHOUT_BACKTICK)
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .all_value(".*")
        .allow_custom_value(False)
        .current(VariableOption(text="All", value="$__all"))
    )


def render() -> str:
    board = (
        dashboard.Dashboard("tvopt-stream")
        .uid("tvopt-stream")
        .tags(["tvopt-stream"])
        .time("now-30m", "now")
        .refresh("30s")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        .with_variable(_choice("stream", "tvopt_ticks_total"))
        .with_variable(_choice("key", f"tvopt_key_last_tick_timestamp_seconds{{{OF_STREAM}}}"))
    )
    ids = count(1)
    for title, panels in ROWS.items():
        board.with_row(dashboard.Row(title).id(next(ids)))
        for panel in deepcopy(panels):  # the builder writes positions into them
            board.with_panel(panel.id(next(ids)))
    folded = dashboard.Row("Cluster").id(next(ids))
    for panel in deepcopy(CLUSTER):
        folded.with_panel(panel.id(next(ids)))
    return JSONEncoder(sort_keys=True, indent=2).encode(board.with_row(folded).build()) + "\n"


if __name__ == "__main__":
    OUTPUT.write_text(render(), encoding="utf-8")
