"""The same scenarios on every broker, checked against the table in the manual."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.brokers import servers
from tests.brokers.scenarios import COUNTED, ROUNDS, YES, Bench

MANUAL = Path(__file__).parents[2] / "docs/reference/broker-behaviour.md"
COLUMNS = {
    "Mosquitto": (servers.mosquitto, "3.1.1"),
    "Mosquitto, MQTT 5": (servers.mosquitto, "5"),
    "aedes": (servers.aedes, "3.1.1"),
    "NATS": (servers.nats, "3.1.1"),
    "RabbitMQ": (servers.rabbitmq, "3.1.1"),
}


def documented(column):
    section = MANUAL.read_text().partition("## What holds on which broker")[2].partition("\n## ")[0]
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in section.splitlines()
        if line.startswith("| ")
    ]
    heading, *rows = rows
    return {row[0]: row[heading.index(column)] for row in rows}


@pytest.mark.timeout(400)
@pytest.mark.parametrize("column", COLUMNS)
def test_the_manual_says_what_holds_on_each_broker(column, tmp_path, cleanup):
    start, protocol = COLUMNS[column]
    server = cleanup.enter_context(servers.Server(tmp_path))
    start(server)
    assert server.listening_hosts() - {"[::1]"} == {"127.0.0.1"}

    bench = Bench(server, protocol, tmp_path, cleanup)
    seen = {}
    with ThreadPoolExecutor() as pool:
        for scenarios in ROUNDS:
            for rows in pool.map(dict, [scenario(bench) for scenario in scenarios]):
                seen |= rows
    promised = documented(column)
    # A broker that may lose frames does not do so in every run.
    lucky = {row: COUNTED for row in seen if (seen[row], promised.get(row)) == (YES, COUNTED)}
    assert seen | lucky == promised
