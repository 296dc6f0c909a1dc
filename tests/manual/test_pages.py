"""What can be checked of every page without running it. `follow.py` runs the tutorials."""

import re
import shlex
import tomllib

import pytest

import tvopt_stream
from tests.manual.pages import PAGES, ROOT, blocks, shows_json, shows_lines
from tvopt_stream.cli.main import _parser
from tvopt_stream.config.load import parse_config

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readmes_links_lead_somewhere():
    """`make docs` checks those of the other pages."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    links = re.findall(r"\]\((docs/[^)#]+)#?([^)]*)\)", readme)
    assert links
    for path, anchor in links:
        assert (ROOT / path).is_file()
        assert not anchor or anchor in anchors(ROOT / path)


def test_the_api_reference_has_every_exported_name():
    page = (ROOT / "docs/reference/api.rst").read_text(encoding="utf-8")
    assert sorted(re.findall(r"\.\. auto\w+:: (\w+)", page)) == sorted(tvopt_stream.__all__)


@every_page
def test_commands_are_spelt_as_the_program_takes_them(page):
    for block in blocks(page):
        if block.language == "sh":
            for call in re.findall(r"(?:^|\| |true )tvopt-stream ([^|>#\n]+)", block.text, re.M):
                words = shlex.split(call)
                assert _parser(words).parse_args(words).execute


@every_page
def test_streams_that_are_shown_whole_are_valid(page):
    for block in blocks(page):
        if block.language == "toml" and re.search(r"^\[streams\.", block.text, re.MULTILINE):
            streams = tomllib.loads(block.text)["streams"]
            if all("topic" in s and "kind" in s.get("problem", {}) for s in streams.values()):
                assert parse_config({"streams": streams}).streams.keys() == streams.keys()


def test_a_printed_output_must_have_the_real_words_in_their_order():
    assert shows_lines("3 rows\nRMSE 1.5", "Read a file\n12 rows\nRMSE  2e-3")
    assert not shows_lines("3 ticks", "3 rows")
    assert not shows_lines("RMSE 1\n3 rows", "3 rows\nRMSE 1")


def test_a_printed_answer_must_have_the_real_fields_and_values():
    output = 'Replayed\n{"x": [4.004, 3], "status": "optimal"}'
    assert shows_json('{"x": [4, 3]}', output, same_numbers=True)
    assert shows_json('{"x": [5, 3]}', output, same_numbers=False)
    assert not shows_json('{"x": [5, 3]}', output, same_numbers=True)
    assert not shows_json('{"status": "limit"}', output, same_numbers=False)
    assert not shows_json('{"y": 1}', output, same_numbers=False)
