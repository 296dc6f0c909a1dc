import pytest

from tests.support.examples import EXAMPLES
from tvopt_stream.cli.main import main

NAMES = sorted(path.stem for path in EXAMPLES.glob("*.toml"))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_list_has_each_example_with_its_job(capsys):
    assert main(["examples"]) == 0
    jobs = dict(line.split(None, 1) for line in capsys.readouterr().out.splitlines()[1:-2])
    assert sorted(jobs) == NAMES
    assert jobs["boiler"] == "Estimate a boiler's NOx every minute"


@pytest.mark.parametrize("name", NAMES)
def test_a_written_example_is_valid_where_it_lands(name):
    assert main(["examples", name]) == 0
    assert main(["check", f"{name}.toml"]) == 0


def test_an_edited_file_is_replaced_only_by_force(tmp_path, capsys):
    (tmp_path / "peak_fit.py").write_text("mine")
    assert main(["examples", "spectrum"]) == 2
    assert "peak_fit.py exists" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["peak_fit.py"]
    assert main(["examples", "spectrum", "--force"]) == 0
    assert main(["examples", "spectrum.toml"]) == 0
    assert (tmp_path / "peak_fit.py").read_text() == (EXAMPLES / "peak_fit.py").read_text()


def test_a_misspelt_name_gets_the_nearest(capsys):
    assert main(["examples", "home_battery"]) == 2
    assert "did you mean 'home-battery'" in capsys.readouterr().err
