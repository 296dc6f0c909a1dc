"""The live page leads to the key that is in trouble, and shows nothing old as new."""

import math
import re

import pytest

from tests.support.monitor import FOLLOWER, SENSOR, SHARING, Monitored

expect = pytest.importorskip("playwright.sync_api").expect

HTML = "<img src=x onerror=alert(1)>"
PHONE = {"width": 360, "height": 740}
B = {"b": [1, 2]}
PLANNER = SHARING | {
    "period": 1800,
    "baseline": False,
    "problem": {
        "kind": "model",
        "variables": {"plan": {"size": 12, "upper": 1.5}},
        "minimize": "sumsq(plan - ahead(load, 12))",
        "subject_to": {"floor": "plan >= least"},
    },
    "publish": {"set/{key}": {"value": "solution.plan.0", "decimals": 1}},
}
STREAMS = {
    "arm": FOLLOWER | {"period": 600},
    "grid": SHARING,
    "gas": SENSOR,
    "shared": FOLLOWER | {"topic": "in/all", "key": "id", "filter": {"type": "reading"}},
    "battery": PLANNER,
}


@pytest.fixture
def monitored(cleanup):
    return cleanup.enter_context(Monitored(STREAMS))


def card(page, stream):
    return page.locator(".fleet", has=page.get_by_role("link", name=stream, exact=True))


def tile(page, label):
    return page.locator(".tile", has=page.get_by_text(label, exact=True))


def test_a_key_that_stops_is_marked_with_its_age_and_stays_listed_as_gone(monitored, visit):
    for number in range(11):
        monitored.send(f"unit-{number}", B)
    monitored.send(HTML, B)
    monitored.let_pass(3 * 3600, HTML)
    page = visit(viewport=PHONE)
    arm = card(page, "arm")

    expect(page.locator("#verdict h2")).to_have_text("1 of 12 keys in trouble")
    expect(page.locator("#status")).to_have_text("1 in trouble")
    words = [HTML, "silent", "no answer for 3 h, where up to 10 min is usual", "3 h ago"]
    expect(arm.locator(".row > :visible")).to_have_text(words)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    monitored.evict_all()
    expect(arm.locator(".chip")).to_have_text(["12 gone"])
    expect(arm).to_have_attribute("data-tone", "warn")
    arm.locator(".row").first.click()
    expect(page.locator("#health")).to_contain_text("gone no answer for 3 h")
    expect(page.locator(".key .number:visible")).to_have_text(["gone"] * 12)
    expect(page.locator(".stream .about").first).to_have_text("12 keys · 12 in trouble")
    assert page.complaints == []


def test_the_one_infeasible_key_of_many_comes_first_and_a_search_stays_in_its_stream(
    monitored, visit
):
    for number in range(200):
        monitored.send(f"unit-{number}", {"load": 4, "least": 11 * (number == 170)}, "grid")
    page = visit()
    first = page.locator(".fleet").first
    expect(first.locator(".chip")).to_have_text(["1 infeasible", "199 well"])
    expect(first.locator(".row .name")).to_have_text(["unit-170"])
    expect(first.locator(".why")).to_contain_text("floor")

    first.get_by_role("link", name="199 well").click()
    expect(first.locator(".note")).to_contain_text("50 of 199 shown")
    page.get_by_label("Find a key").fill("UNIT-199")
    first.get_by_role("link", name="unit-199").click()
    expect(page.locator(".key .name").first).to_have_text("unit-170")
    page.get_by_label("Find a key").fill("unit-12")
    expect(page.locator("#more-keys")).to_have_text("11 of 200 shown")
    monitored.send("other", B)
    page.locator(".stream", has_text="arm").click()
    expect(page.locator(".key .name")).to_have_text(["other"])
    assert page.complaints == []


def test_a_silent_model_is_not_green_and_its_lone_point_spans_seconds(monitored, visit):
    monitored.send("a", {"t": 1_772_352_000, "load": 1, "least": 0}, "battery")
    page = visit("#stream=battery")
    expect(tile(page, "Status")).to_have_attribute("data-tone", "good")
    monitored.let_pass(86400, "a", "battery")
    expect(page.locator("#health")).to_contain_text("silent")
    expect(tile(page, "Status")).not_to_have_attribute("data-tone", "good")

    marks = """async () => {
        const { draw } = await import("./page/chart.js");
        const [texts, host] = [[], document.body.appendChild(document.createElement("div"))];
        CanvasRenderingContext2D.prototype.fillText = (text) => texts.push(text);
        draw(host, { t: [1772352000], series: [{ label: "x", values: [1], colour: 0 }] });
        await new Promise(requestAnimationFrame);
        return texts;
    }"""
    assert any(re.fullmatch(r"\d\d:\d\d:01(\.000)?", text) for text in page.evaluate(marks))
    assert page.complaints == []


def test_rejections_are_grouped_by_key_and_cause(monitored, visit):
    monitored.send("all", {"type": "reading", "id": "rare", "b": [1, 2, 3]}, "shared")
    for t in range(80):
        monitored.send("all", {"type": "reading", "id": HTML, "t": t, "b": [1, "ERR"]}, "shared")
    page = visit("#stream=shared")

    expect(page.locator(".rejection .name")).to_have_text(["rare", HTML])
    expect(page.locator(".rejection b")).to_have_text(["wrong_shape 1×", "not_a_number 80×"])
    assert page.complaints == []


def test_an_empty_stream_gives_the_true_cause_and_a_lost_bookmark_says_so(monitored, visit):
    monitored.send("all", {"type": "status"}, "shared")
    monitored.stats.streams["gas"].backlog = 7
    page = visit()
    expect(card(page, "shared")).to_contain_text("left out: type is 'status'")
    expect(card(page, "gas")).to_contain_text("7 messages in the queue")
    expect(card(page, "arm")).to_contain_text("Publish to in/+")

    page.goto(monitored.url + "#stream=removed&key=a")
    expect(page.locator("#waiting h2")).to_have_text("There is no such stream")
    expect(page.locator("h1")).to_have_text("removed a")
    assert page.complaints == []


def test_lab_results_that_are_half_a_day_late_are_scored_and_drawn(monitored, visit, monkeypatch):
    monkeypatch.setattr("tvopt_stream.monitor.trace.BURST", 10_000)
    answers, targets = [], {}
    for minute in range(1000):
        answers += monitored.send("a", {"t": 60 * minute, "x": math.sin(minute)}, "gas")
        if minute >= 720 and minute % 120 == 0:
            targets[minute - 720] = 5 + math.sin(minute - 720)
            monitored.send("a", {"t": 60 * (minute - 720), "y": targets[minute - 720]}, "gas")
    # Only rows after the first result have an estimate that means something.
    for minute in range(1000, 1530):
        monitored.send("a", {"t": 60 * minute, "x": math.sin(minute)}, "gas")
    scored = {740: 7.0, 800: 3.0}
    for minute, target in scored.items():
        monitored.send("a", {"t": 60 * minute, "y": target}, "gas")
    page = visit("#stream=gas")

    for label, field, ahead in ("Error", "estimate", 0), ("Forecast error", "forecast", 3):
        errors = [answers[minute - ahead][field] - target for minute, target in scored.items()]
        rmse = math.hypot(*errors) / math.sqrt(2)
        expect(tile(page, f"{label} (RMSE)").locator("strong")).to_have_text(f"{rmse:#.3g}")
        expect(tile(page, f"{label} (RMSE)")).to_contain_text("2 targets")
    expect(page.locator(".chart").first.locator(".u-label", has_text="target")).to_be_visible()
    assert page.complaints == []


def test_an_old_plan_and_withheld_set_points_are_marked(monitored, visit):
    for step in range(4):
        monitored.drive("a", {"t": 1800 * step, "load": 1, "least": 0}, "battery")
    page = visit("#stream=battery")
    caption, set_point = page.locator(".chart p").first, page.locator("#set-points .value")
    expect(set_point.locator("> *")).to_contain_text(["set/a", "1.0"])
    expect(page.locator("#inputs :is(.name, code)")).to_have_text(["load", "1", "least", "0"])
    expect(caption).not_to_contain_text("red")

    monitored.drive("a", {"t": 1800 * 4, "load": 1, "least": 0}, "battery", queued=1e5)
    expect(caption).to_contain_text("red: infeasible, or the set point was withheld")
    for step in range(5, 17):
        monitored.drive("a", {"t": 1800 * step, "load": 1, "least": 2}, "battery")
    expect(caption).to_contain_text("There is no plan: the last solution is 6 h old")
    expect(page.locator(".chart").first.locator(".u-label", has_text="plan")).to_have_count(0)
    expect(set_point).to_contain_text("withheld: the frame's constraints cannot all hold")
    assert page.complaints == []


def test_a_lost_broker_a_refused_reload_and_a_dead_daemon_are_named(monitored, visit):
    monitored.send("a", B)
    stats, arm = monitored.stats, monitored.stats.streams["arm"]
    stats.broker, stats.reload_error = "mqtt://plant:1883", f"streams.arm.topic: {HTML}"
    arm.connected, arm.not_ready = False, "cannot connect"
    page = visit("#stream=arm", viewport=PHONE)
    banner = page.get_by_role("alert")
    expect(banner).to_contain_text("The broker is mqtt://plant:1883")
    expect(banner).to_contain_text(f"the old config keeps running: streams.arm.topic: {HTML}")

    monitored.close()
    expect(banner).to_contain_text("All figures are stale since")
    expect(tile(page, "Ticks")).to_contain_text("s ago")
    page.locator("#rejected").scroll_into_view_if_needed()
    expect(banner).to_be_in_viewport()


def test_a_difference_of_losses_does_not_look_like_a_ratio(visit):
    compare = """async (means) => {
        const { comparison } = await import("./page/series.js");
        const { value, note } = comparison("", "loss", means);
        return `${value}, ${note}`;
    }"""
    page = visit()
    assert page.evaluate(compare, [1, 2.1]) == "2.1×, lower mean loss"
    assert page.evaluate(compare, [-3.1, -1]) == "lower, mean loss −3.10, against −1.00"
