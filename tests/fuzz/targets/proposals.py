"""What `init` makes of a file: it writes a config that is valid, or says why it cannot.

An input is that of `files`, but its first byte picks the flags.
"""

import argparse
import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from tests.fuzz.feeding import picked
from tests.fuzz.targets import files
from tvopt_stream.cli.init import add_arguments, session
from tvopt_stream.config.load import load_config
from tvopt_stream.errors import Failure

PARSER = argparse.ArgumentParser()
add_arguments(PARSER)
TARGETS = sorted({getattr(stream.problem, "target", "b") for stream, _ in files.CASES})
FLAGS = [[], ["--anchors", "a1=0,0", "--anchors", "a2=6,0", "--anchors", "a3=0,6"]]
FLAGS += [["--target", target] for target in TARGETS]
RANGES = b"t,anchor,range_cm\n1,a1,300\n1,a2,420\n1,a3,400\n2,a1,310\n2,a2,410\n2,a3,400"
SEEDS = [b"\1\0" + RANGES] + [
    bytes([2 + TARGETS.index(getattr(stream.problem, "target", "b"))]) + seed[1:]
    for (stream, _), seed in zip(files.CASES, files.SEEDS, strict=False)
]
WORDS = files.WORDS
mutate = files.mutate


def check(data):
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
        patch("sys.stdin", io.StringIO()),
        patch.object(session, "configure_logs"),
        patch.object(session, "_TICKS_TRIED", 2),  # the ticks would take most of the time
    ):
        sample, config = Path(folder, "sample"), Path(folder, "tvopt.toml")
        sample.write_bytes(data[2:])
        try:
            session.init(PARSER.parse_args([str(sample), "-o", str(config), *picked(FLAGS, data)]))
        except Failure as failure:
            assert "the proposed config" not in str(failure)
        else:
            assert load_config(config, {}).streams
