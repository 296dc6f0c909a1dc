"""Runs every folder beside this file; README.md has the format."""

import contextlib
import io
import runpy
import tomllib
from pathlib import Path

import pytest

from tests.support.ingest import in_process
from tvopt_stream.ingest.paths import ABSENT, find

FOLDERS = sorted(path for path in Path(__file__).parent.iterdir() if path.name[0] not in "._")


def runs(command):
    for folder in filter(Path.is_dir, FOLDERS):
        expected = tomllib.loads((folder / "expected.toml").read_text(encoding="utf-8"))
        assert expected and expected.keys() <= {"replay", "init"}, folder
        tables = expected.get(command, [])
        for table in tables if isinstance(tables, list) else [tables]:
            yield pytest.param(folder, table, id=f"{folder.name} {table.get('input', '')}".strip())


def input_of(folder, name, scratch):
    if name is None and (folder / "gen.py").exists():
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            runpy.run_path(str(folder / "gen.py"))
        (scratch / "in").write_text(printed.getvalue(), encoding="utf-8")
        return scratch / "in"
    [path] = folder.glob(name or "in.*")
    return path


def check_replay(
    outcome, exit=0, ticks=None, each=None, first=None, last=None, within=1e-6, says=(), input=None
):
    answers = outcome.predictions
    assert outcome.code == exit, outcome.err
    assert ticks in (None, len(answers)), outcome.err
    for path, values in (each or {}).items():
        found = [value for answer in answers if (value := find(answer, path)) not in (None, ABSENT)]
        assert found == pytest.approx(values, abs=within), path
    for index, fields in ((0, first), (-1, last)):
        for path, value in (fields or {}).items():
            assert find(answers[index], path) == pytest.approx(value, abs=within), path
    for words in says:
        assert words in " ".join(outcome.err.split())


def check_init(outcome, exit=0, writes=None, omits=(), says=(), input=None, flags=(), replay=None):
    assert outcome.code == exit, outcome.err
    stream = find(tomllib.loads(outcome.out), "streams.main")
    assert {path: find(stream, path) for path in writes or {}} == (writes or {})
    assert [path for path in omits if find(stream, path) is not ABSENT] == []
    for words in says:
        assert words in " ".join((outcome.err + outcome.out).replace("\n#", "\n").split())


@pytest.mark.parametrize(("folder", "expected"), list(runs("replay")))
def test_replay(folder, expected, capsys, tmp_path):
    data = input_of(folder, expected.get("input"), tmp_path)
    check_replay(in_process(capsys, "replay", folder / "tvopt.toml", data), **expected)


@pytest.mark.parametrize(("folder", "expected"), list(runs("init")))
def test_init(folder, expected, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    data = input_of(folder, expected.get("input"), tmp_path)
    outcome = in_process(capsys, "init", data, *expected.get("flags", []), "-o", "-")
    check_init(outcome, **expected)
    if outcome.code == 0:
        config = tmp_path / "tvopt.toml"
        config.write_text(outcome.out, encoding="utf-8")
        check_replay(in_process(capsys, "replay", config, data), **expected.get("replay", {}))
