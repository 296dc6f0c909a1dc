"""A loop of each kind, closed over MQTT."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

from tests.support.plants import Oven, oven_problem, plan_problem
from tests.support.probe import Probe
from tests.support.system import wait_until

PROBLEMS = {
    "given": oven_problem(),
    "learnt": oven_problem(None, probe=3),
    "plan": plan_problem(6, probe=8),
    "watching": plan_problem(6),
}


def config():
    def table(problem):
        return re.sub(r'(?<="): ', " = ", json.dumps({"kind": "model", **problem}))

    return "".join(
        f'[streams.{name}]\ntopic = "{name}/+"\nperiod = 10\nproblem = {table(problem)}\n'
        f'publish = {{ "heater/{name}" = {{ value = "x.0", max_age = 60 }} }}\n'
        for name, problem in PROBLEMS.items()
    )


class Remote:
    """Stands in for an oven's model, and asks the daemon."""

    def __init__(self, name, probe):
        self.name, self.probe = name, probe

    def step(self, fields, t):
        def answer():
            heard = (m for m in self.probe.messages[::-1] if f"/{self.name}/" in m.topic)
            latest = next((json.loads(message.payload) for message in heard), None)
            return latest and latest["t"] == t and latest

        self.probe.publish(f"{self.name}/oven", {"t": t, **fields})
        wait_until(answer, 60)
        return answer()


def test_loops_go_through_a_kill_with_the_numbers_of_an_unbroken_run(
    mosquitto, run_daemon, cleanup
):
    probe = cleanup.enter_context(Probe(mosquitto.port, "tvopt/+/+/prediction"))
    heaters = cleanup.enter_context(Probe(mosquitto.port, "heater/+"))
    daemon = run_daemon(config(), mosquitto)
    ovens = {name: Oven(Remote(name, probe), noise=0.05) for name in PROBLEMS}
    with ThreadPoolExecutor(len(ovens)) as pool:
        list(pool.map(lambda oven: oven.run(15), ovens.values()))
        daemon.kill()
        daemon.start().wait_ready()
        list(pool.map(lambda oven: oven.run(15), ovens.values()))
    for name, oven in ovens.items():
        unbroken = Oven(PROBLEMS[name], noise=0.05)
        assert (unbroken.run(30)["status"] == "learning") == (name == "watching")
        assert oven.sent == unbroken.sent
    driven = {message.topic for message in heaters.messages}
    assert driven == {"heater/given", "heater/learnt", "heater/plan"}
    assert daemon.metric("tvopt_set_points_withheld_total", stream="watching") >= 15
