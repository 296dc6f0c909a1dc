import pytest

from tests.support import arm
from tvopt_stream.config.load import load_config
from tvopt_stream.config.topics import filters_overlap
from tvopt_stream.errors import ConfigError


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **environment):
        (tmp_path / "c.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "c.toml", environment)

    return load


def test_defaults_are_loopback_and_state_beside_the_config(load, tmp_path):
    config = load(arm.config())
    assert str(config.mqtt.address) == "mqtt://127.0.0.1:1883"
    assert config.http.listen == "127.0.0.1:9464"
    assert config.state.path == tmp_path / "tvopt-state.db"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_reads_the_same(load, encoding):
    text = arm.config(topic="küche/+")
    assert load(text.replace("\n", "\r\n"), encoding).model_dump() == load(text).model_dump()


def test_a_legacy_code_page_is_refused_with_its_line(load):
    with pytest.raises(ConfigError, match="line 2 is not UTF-8"):
        load(arm.config(topic="küche/+"), "cp1252")


def test_variables_override_keys_at_any_depth(load):
    config = load(
        arm.config().replace("streams.arm", "streams.Left-Arm"),
        TVOPT_MQTT__USERNAME="007",
        TVOPT_MQTT__PASSWORD="[1]",
        TVOPT_STREAMS__LEFT_ARM__TRACKER__BETA="0.5",
        TVOPT_STREAMS__LEFT_ARM__MISSING="[-200]",
        TVOPT_STREAM_PORT="tcp://set-by-kubernetes",
    )
    assert config.mqtt.credentials() == ("007", "[1]")
    stream = config.streams["Left-Arm"]
    assert (stream.tracker.beta, list(stream.missing)) == (0.5, [-200])


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (
            arm.config("{ zetta = 1 }"),
            "streams.arm.tracker.zetta: unknown key; did you mean 'zeta'",
        ),
        (arm.config("{ beta = -1 }"), "streams.arm.tracker.beta: must be greater than 0"),
        (arm.config().replace("least_squares", "least-square"), "problem.kind: .*'least_squares'"),
        (arm.config().replace("A = ", "los = 1, A = "), "streams.arm.problem.los: .*mean 'loss'"),
        (arm.config().replace("topic", "topik"), "streams.arm.topik: .*mean 'topic'"),
        (arm.config().replace("streams", "stream"), "stream: unknown key; did you mean 'streams'"),
        (arm.config(topic="a/#/b"), "streams.arm.topic: .*last level"),
        (arm.config(arm.FIXED, 'output = "o/{id}"'), "streams.arm.output: .*placeholder {id}"),
        (arm.config(arm.FIXED, "[mqtt]", "qos = 2"), "mqtt.qos: 2 is not one of 0 or 1"),
        (arm.config(arm.FIXED, "[mqtt]", 'url = "broker:1883"'), "mqtt.url: must be mqtt://"),
        ("[streams", "not valid TOML"),
        ("", "streams: is required"),
    ],
)
def test_a_mistake_names_its_key_and_the_nearest_spelling(load, text, told):
    with pytest.raises(ConfigError, match=told):
        load(text)


@pytest.mark.parametrize(
    "line", ['url = "mqt://op:hunter2@host"', 'url = "mqtt://op:hunter2"', 'pasword = "hunter2"']
)
def test_an_error_never_quotes_a_secret(load, line):
    with pytest.raises(ConfigError) as raised:
        load(arm.config(arm.FIXED, "[mqtt]", line))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("first", "second", "overlap"),
    [
        ("a/+/c", "a/b/+", True),
        ("a/#", "a", True),
        ("a/+", "a", False),
        ("a/+", "a/b/c", False),
        ("#", "$SYS/x", False),
        ("a/b/#", "a/c/#", False),
    ],
)
def test_filters_overlap_as_mqtt_matches(first, second, overlap):
    assert filters_overlap(first, second) == filters_overlap(second, first) == overlap


def test_a_variable_gives_a_python_option_its_type(load):
    written = """
        [streams.v]
        topic = "in"
        problem = { kind = "python", factory = "a:B", options = { stiffness = 2.0, tag = "7" } }
    """
    given = {"STIFFNESS": "3.0", "TAG": "8", "COUNT": "4", "DAMPED": "true", "SITE": "north"}
    variables = {f"TVOPT_STREAMS__V__PROBLEM__OPTIONS__{key}": it for key, it in given.items()}
    options = load(written, **variables).streams["v"].problem.options
    assert options == {"stiffness": 3.0, "tag": "8", "count": 4, "damped": True, "site": "north"}
