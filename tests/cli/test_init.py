import io
import json
import tomllib

import pytest

from tests.support.ingest import NOW, in_process
from tests.support.mosquitto import Mosquitto
from tests.support.probe import Probe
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


def test_lines_without_a_topic_give_no_field_beside_named_topics(init):
    bare = recorded(*((f"solar/{('dc', 'ac')[k % 2]}", k * k % 11) for k in range(30)))
    sample = [*({"x": k % 3, "y": k % 4} for k in range(9)), *bare]
    assert init(sample, "--target", "y") is None
    assert "'dc'" in init.outcome.err
    assert init(sample, "--target", "ac")["problem"]["features"] == ["dc"]


def test_the_target_may_be_typed_at_a_prompt(init, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("Temp\n"))
    assert init(TABLE, "--features", "No,Leistung")["problem"]["features"] == ["No", "Leistung"]
    assert "Which field" in init.outcome.err


@pytest.mark.parametrize(
    ("sample", "flags", "cause"),
    [
        (TABLE, [], "--target: name the field"),
        (TABLE, ["--target", "Leistun"], "did you mean 'Leistung'"),
        ("t,tag,value\n1,flow,2\n1,heat,3\n", ["--target", "hat"], "did you mean 'heat'"),
        (TABLE, ["--target", "Ort"], "holds no numbers"),
        (TABLE, ["--topic", "a/#/b"], "--topic"),
        (TABLE, ["--target", "Temp", "--url", "http://x"], "mqtt.url"),
        ("day,a,b\n1/2/2026,1,2\n1/3/2026,2,1\n", ["--target", "a"], "set --date-order"),
    ],
    ids=range(7),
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


def test_init_and_simulate_work_with_a_broker_that_announces_a_size_beyond_the_largest_packet(
    monkeypatch, capsys
):
    monkeypatch.setenv("TVOPT_MQTT__PROTOCOL", "5")
    with Mosquitto("max_packet_size 268435456") as broker, Probe(broker.port, "hall/+") as probe:
        sent = "--url", broker.url, "--count", 1, "--topic", "hall/{key}"
        assert in_process(capsys, "simulate", "tag", *sent)[0] == 0
        probe.publish("kept", probe.predictions(1)[0], retain=True).wait_for_publish()
        listen = "--url", broker.url, "--topic", "kept", "--seconds", 1
        code, config, _ = in_process(capsys, "init", *listen, "-o", "-")
    assert (code, tomllib.loads(config)["streams"]["main"]["problem"]["kind"]) == (
        0,
        "localization",
    )


def test_a_silent_topic_and_an_absent_broker_are_named(mosquitto, capsys):
    for url, cause in (
        (mosquitto.url, "nothing came"),
        (f"mqtt://127.0.0.1:{free_port()}", "cannot listen"),
    ):
        code, _, err = in_process(
            capsys, "init", "--url", url, "--topic", "a", "--seconds", 0.1, "-o", "-"
        )
        assert (code, cause in err) == (1, True)


def table(rows, **columns):
    """Each column is a function of the row's number."""
    lines = (",".join(str(of(k)) for of in columns.values()) for k in range(rows))
    return "\n".join([",".join(columns), *lines])


def test_stamps_ids_constants_and_flags_are_no_features_and_each_has_its_reason(init, tmp_path):
    stream = init(
        table(
            60,
            time=lambda k: int(NOW) + 60 * k,
            received=lambda k: 1000 * (int(NOW) + 60 * k) + 17,
            TIMESTAMP_END=lambda k: 202603010800 + k,
            seq=lambda k: 500 + k,
            order_id=lambda k: 7000 + k // 20,
            firmware=lambda k: 3,
            flow=lambda k: "I/O Timeout" if k == 9 else k * k % 17,
            flow_quality=lambda k: 24 if k == 5 else 192,
            pump_status=lambda k: k % 3 // 2,
            remark=lambda k: f"see note {k}",
            y=lambda k: k % 11,
        ),
        *("--target", "y"),
    )
    assert (stream["time"], stream["problem"]["features"]) == ("time", ["flow", "pump_status"])
    assert (stream["filter"], stream["missing"]) == ({"flow_quality": [192]}, ["I/O Timeout"])
    assert "key" not in stream
    for reason in (
        "received, TIMESTAMP_END (a time stamp)",
        *("seq (a counter)", "order_id (an id)", "firmware (a constant)"),
        *("flow_quality (a quality flag)", "remark (text with 60 different values)"),
    ):
        assert reason in init.outcome.out
        assert reason in (tmp_path / "tvopt.toml").read_text()


@pytest.mark.parametrize(
    ("name", "device", "step"),
    [
        ("line", lambda k: "AB"[k % 2], lambda k: k // 2),
        ("SOURCE_KEY", lambda k: f"1BY{k % 3}x", lambda k: k // 3),
        ("wt", lambda k: k % 4, lambda k: k // 4),
        ("line", lambda k: "AB"[k // 30], lambda k: k % 30),
        ("room", lambda k: ("hall", "attic")[k % 2], lambda k: k),
    ],
    ids=["one stamp", "three", "numbered", "grouped", "in turn"],
)
def test_the_device_column_becomes_the_key(init, name, device, step):
    columns = {"time": lambda k: int(NOW) + step(k), name: device, "a": lambda k: k * k % 17}
    stream = init(table(60, **columns, y=lambda k: k % 11), "--target", "y")
    assert (stream["key"], stream["problem"]["features"]) == (name, ["a"])


def test_tags_that_first_appear_late_in_a_long_file_are_found(init, monkeypatch):
    monkeypatch.setattr("tvopt_stream.cli.init.sampling.SAMPLE_SIZE", 500)
    tags = ["flow"] * 1500 + ["lab"] * 20 + ["heat"] * 1500
    steps = [*range(1500), *range(0, 200, 10), *range(1500)]
    columns = {
        "tag": tags.__getitem__,
        "ts": lambda k: int(NOW) + steps[k],
        "value": lambda k: k % 13,
    }
    stream = init(table(len(tags), **columns, status=lambda k: int(k % 50 == 7)), "--target", "lab")
    assert stream["pivot"] == {"name": "tag", "value": "value", "quality": "status", "good": [0]}
    assert stream["problem"]["features"] == ["flow", "heat"]


@pytest.mark.parametrize(("apart", "trigger"), [(0.002, "burst"), (2.5, "any")])
def test_values_that_come_together_are_joined_as_a_burst(init, apart, trigger):
    lines = [
        {
            "tst": NOW + 5 * k + apart * place,
            "topic": f"solar/{name}",
            "payload": k * k % 17 + place,
        }
        for k in range(10)
        for place, name in enumerate(["ac", "dc"])
    ]
    assert init(lines, "--target", "ac")["join"] == {"trigger": trigger}


def test_a_lab_s_own_topic_is_joined_with_the_plant_s(init):
    messages = [("lab", {"y": k}) if k % 4 == 3 else ("plant", {"a": k * k % 7}) for k in range(16)]
    stream = init(recorded(*messages), "--target", "y")
    assert (stream["topic"], stream["problem"]["features"]) == (["lab", "plant"], ["a"])


@pytest.mark.parametrize("name", ["msgpack", "cbor"])
def test_a_binary_format_is_found(init, name):
    dumps = pytest.importorskip({"cbor": "cbor2"}.get(name, name)).dumps
    lines = [{"topic": "a", "payload_hex": dumps({"a": k % 3, "y": k}).hex()} for k in range(5)]
    assert init(lines, "--target", "y")["format"] == name


def test_readings_that_only_sound_like_ids_times_or_flags_stay_features(init):
    columns = {
        "Ts": lambda k: 20.5 + k * k % 7,
        "Id": lambda k: 0.5 + k % 5,
        "Q": lambda k: 10 * (1 + k % 3),
        "town": lambda k: ("Baden", "Bern")[k // 20],
        "mode": lambda k: "heat" if k % 9 == 0 else "off",
    }
    stream = init(table(40, **columns, y=lambda k: k % 11), "--target", "y")
    assert stream["problem"]["features"] == [*columns]
    assert stream.keys().isdisjoint({"time", "key", "filter", "missing"})


@pytest.mark.parametrize(
    ("rest", "words"), [("idle", {"idle": 0, "heat": 1}), ("off", {"heat": 1})]
)
def test_a_target_of_two_words_becomes_a_probability(init, rest, words):
    sample = table(30, a=lambda k: k % 3, y=lambda k: rest if k % 3 else "heat")
    stream = init(sample, "--target", "y")
    assert (stream["words"], stream["problem"]["loss"]) == (words, "logistic")


RANGES = table(9, t=lambda k: k, a1=lambda k: 2500, a2=lambda k: 4272, a3=lambda k: 4031)


def test_anchors_may_be_typed_or_come_from_a_table(init, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin", io.StringIO("0, 0\n6 0\n[0, 5]\n"))
    anchors = {"a1": [0, 0], "a2": [6, 0], "a3": [0, 5]}
    expected = {"kind": "localization", "anchors": anchors, "range_factor": 0.001}
    assert init(RANGES)["problem"] == expected
    (tmp_path / "anchors.csv").write_text("Y (m);name;X (m)\n0;a1;0\n0;a2;6,0\n5;a3;0\n")
    assert init(RANGES, "--anchors", "anchors.csv", "--force")["problem"] == expected


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--anchors", "a1=0,0 a2=6"], "two or three numbers"),
        (["--anchors", "a1=0,0 a2=6,0,1"], "all of them as x, y"),
        (["--anchors", "A1=0,0 A2=6,0"], "did you mean 'a1'"),
        (["--anchors", "a1=0,0", "--anchors", "a2=6,0", "--height", "1"], "--height needs"),
    ],
)
def test_anchors_that_cannot_work_are_refused(init, flags, cause):
    assert (init(RANGES, *flags), cause in init.outcome.err) == (None, True)


def test_a_site_and_a_number_together_may_name_the_device(init):
    columns = {
        "ts": lambda k: k // 4,
        "site": lambda k: "NS"[k % 2],
        "pump_id": lambda k: k // 2 % 2,
    }
    sample = table(60, **columns, a=lambda k: k * k % 17, y=lambda k: k % 11)
    assert init(sample, "--target", "y")["key"] == ["site", "pump_id"]


def test_each_message_may_hold_the_list_of_another_device(init):
    lines = [{"AB"[k % 2]: [{"ts": k, "a": k % 3, "y": k % 5}]} for k in range(12)]
    assert init(lines, "--target", "y")["batch"] == "*"
