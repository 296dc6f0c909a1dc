"""`tvopt-stream examples [NAME]`: list the example configs, or write one to the current folder."""

import argparse
import re
import tomllib
from itertools import takewhile
from pathlib import Path

from tvopt_stream.cli.common import print_table
from tvopt_stream.errors import ConfigError, Failure
from tvopt_stream.hints import did_you_mean

_PACKAGE = Path(__file__).parents[1]
# A wheel has the examples inside the package, and a checkout has them beside it.
FOLDER = (_PACKAGE if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent) / "examples"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", nargs="?", help="write NAME.toml here (default: list the examples)"
    )
    parser.add_argument("--force", action="store_true", help="replace a file that differs")


def execute(arguments: argparse.Namespace) -> int:
    configs = {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}
    if arguments.name is None:
        print_table(("NAME", "JOB"), [(name, _job(path)) for name, path in configs.items()])
        print("\nTo write one here: tvopt-stream examples NAME")
        return 0
    name = arguments.name.removesuffix(".toml")
    if name not in configs:
        hint = did_you_mean(name, configs) or ";"
        raise ConfigError(f"no example is called {name!r}{hint} choose from {', '.join(configs)}")
    _copy_here([configs[name], *_modules(configs[name])], arguments.force)
    return 0


def _job(config: Path) -> str:
    """The first sentence of the comment at the top, up to its first comma or colon."""
    lines = takewhile(lambda line: line.startswith("# "), config.read_text("utf-8").splitlines())
    return re.split(r"[.,:](?: |$)", " ".join(line[2:] for line in lines))[0]


def _modules(config: Path) -> list[Path]:
    """The Python files that the config's problems need beside it."""
    problems = (s["problem"] for s in tomllib.loads(config.read_text("utf-8"))["streams"].values())
    return [FOLDER / f"{p['factory'].partition(':')[0]}.py" for p in problems if "factory" in p]


def _copy_here(sources: list[Path], force: bool) -> None:
    contents = {Path(source.name): source.read_bytes() for source in sources}
    try:
        for path, content in contents.items():
            if not force and path.exists() and path.read_bytes() != content:
                raise ConfigError(f"{path} exists and differs; --force replaces it")
        for path, content in contents.items():
            path.write_bytes(content)
            print(f"Wrote {path}")
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None
