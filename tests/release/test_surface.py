"""The public surface may grow, and never shrinks. No line is ever taken out of `surface.txt`."""

from tests.release.surface import released, surface
from tests.support import arm


def test_all_that_was_released_is_still_there():
    assert sorted(released() - surface()) == []


def test_a_daemon_serves_every_released_route(run_daemon, mosquitto):
    daemon = run_daemon(arm.config(), mosquitto)
    routes = [line.removeprefix("route ") for line in released() if line.startswith("route ")]
    assert routes
    assert {route: daemon.get(route)[0] for route in routes} == dict.fromkeys(routes, 200)
