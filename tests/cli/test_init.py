import io
import json
import tomllib

import pytest

from tests.support.ingest import NOW, in_process
from tests.support.system import free_port

TABLE = "No;Datum;Zeit;Leistung;Temp;Rest;Ort\n" + "".join(
    f"{k};{10 + k // 4}/03/2026;{6 * (k % 4):02}.00.00;"
    f"{k % 7},5;{-999 if k % 9 == 8 else k % 5};;Bern\n"
    for k in range(20)
)


@pytest.fixture
def init(tmp_path, capsys, monkeypatch):
    """Gives the stream that was written, having checked that the sample replays under it."""
    monkeypatch.chdir(tmp_path)

    def init(sample, *flags):
        lines = sample if isinstance(sample, str) else "\n".join(map(json.dumps, sample))
        (tmp_path / "sample").write_text(lines)
        init.outcome = in_process(capsys, "init", "sample", *flags)
        if init.outcome.code:
            return None
        assert in_process(capsys, "replay", "tvopt.toml", "sample").predictions
        return tomllib.loads((tmp_path / "tvopt.toml").read_text())["streams"]["main"]

    return init


def recorded(*messages):
    return [
        {"tst": NOW + second, "topic": topic, "payload": payload}
        for second, (topic, payload) in enumerate(messages)
    ]


def test_a_table_gives_its_time_spelling_missing_code_and_features(init):
    assert init(TABLE, "--target", "leistung") == {
        "topic": "sensors/+/data",
        "time": ["Datum", "Zeit"],
        "date_order": "day-first",
        "decimal": ",",
        "missing": [-999],
        "problem": {"kind": "regression", "target": "Leistung", "features": ["Temp"]},
    }
    assert "0.5 to 6.5" in init.outcome.out


def test_the_target_may_be_typed_at_a_prompt(init, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("Temp\n"))
    assert init(TABLE, "--features", "No,Leistung")["problem"]["features"] == ["No", "Leistung"]
    assert "Which field" in init.outcome.err


@pytest.mark.parametrize(
    ("sample", "flags", "cause"),
    [
        (TABLE, [], "--target: name the field"),
        (TABLE, ["--target", "Leistun"], "did you mean 'Leistung'"),
        (TABLE, ["--target", "Ort"], "holds no numbers"),
        (TABLE, ["--topic", "a/#/b"], "--topic"),
        (TABLE, ["--target", "Temp", "--url", "http://x"], "mqtt.url"),
        ("day,a,b\n1/2/2026,1,2\n1/3/2026,2,1\n", ["--target", "a"], "set --date-order"),
    ],
    ids=range(6),
)
def test_a_bad_call_writes_nothing(init, monkeypatch, tmp_path, sample, flags, cause):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    init(sample, *flags)
    assert (init.outcome.code, cause in init.outcome.err) == (2, True)
    assert not (tmp_path / "tvopt.toml").exists()


def test_a_file_is_overwritten_only_when_asked(init, tmp_path):
    (tmp_path / "tvopt.toml").write_text("mine")
    assert init(TABLE, "--target", "Temp") is None
    assert (tmp_path / "tvopt.toml").read_text() == "mine"
    assert init(TABLE, "--target", "Temp", "--force")


def test_a_password_in_the_url_is_not_written(init, tmp_path):
    init(TABLE, "--target", "Temp", "--url", "mqtt://me:hunter2@127.0.0.1:1884")
    assert "hunter2" not in (tmp_path / "tvopt.toml").read_text()


def test_names_stay_text_in_the_config(init):
    odd = 'a"\n[x]\x7f'
    assert init([{"y": k % 3, odd: k * k} for k in range(9)], "--target", "y")["problem"][
        "features"
    ] == [odd]


@pytest.mark.parametrize(
    ("frame", "kind"),
    [
        ({"A": [[1, 2]], "b": [3]}, "least_squares"),
        ({"b": [3, None]}, "least_squares"),
        ({"Q": [[2]], "c": [1]}, "quadratic"),
        ({"anchors": [[0, 0], [4, 0], [0, 3]], "ranges": [2, 3, 2]}, "localization"),
        ({"ratings": [["u", "i", 4]]}, "factorization"),
        (21.5, "least_squares"),
    ],
)
def test_frames_name_their_own_problem(init, frame, kind):
    assert init([frame])["problem"]["kind"] == kind


def test_devices_on_one_topic_become_keys_and_other_topics_are_left_out(init):
    weather = [("rtl/a/events", {"id": k % 2, "hot": k % 2, "rh": k * k}) for k in range(8)]
    stream = init(recorded(*weather, ("rtl/a/status", {"id": 1, "up": 5})), "--target", "hot")
    assert (stream["topic"], stream["key"]) == ("rtl/a/events", "id")
    assert (stream["problem"]["features"], stream["problem"]["loss"]) == (["rh"], "logistic")


def test_partial_updates_are_joined(init):
    updates = [("p/rpc", {"ts": NOW + k, "vwa"[k % 3]: k * k}) for k in range(9)]
    stream = init(recorded(*updates), "--target", "w")
    assert (stream["time"], stream["join"]) == ("ts", {"trigger": "any"})


def test_bare_values_on_live_topics_give_a_join_that_runs(mosquitto, probe, run_daemon, capsys):
    for name, payload in (("temp", "21.4"), ("rh", "48"), ("status", "online")):
        probe.publish(f"shed/{name}/state", payload, retain=True).wait_for_publish()
    listen = "--url", mosquitto.url, "--topic", "shed/#", "--seconds", 1
    code, config, _ = in_process(capsys, "init", *listen, "--target", "rh", "-o", "-")
    topics = tomllib.loads(config)["streams"]["main"]["topic"]
    assert (code, topics) == (0, {"rh": "shed/rh/state", "temp": "shed/temp/state"})
    run_daemon(config)
    assert probe.predictions(1)[0]["target"] == 48


def test_a_silent_topic_and_an_absent_broker_are_named(mosquitto, capsys):
    for url, cause in (
        (mosquitto.url, "nothing came"),
        (f"mqtt://127.0.0.1:{free_port()}", "cannot listen"),
    ):
        code, _, err = in_process(
            capsys, "init", "--url", url, "--topic", "a", "--seconds", 0.1, "-o", "-"
        )
        assert (code, cause in err) == (1, True)
