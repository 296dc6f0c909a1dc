"""`tvopt-stream state`"""

from __future__ import annotations

import argparse
import json
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tvopt_stream.cli.common import print_table
from tvopt_stream.errors import ConfigError

if TYPE_CHECKING:
    from tvopt_stream.config.root import Config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def add(name: str, action: Any, summary: str) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=summary)
        command.add_argument("config", type=Path, metavar="CONFIG", help="the TOML config file")
        command.set_defaults(action=action)
        return command

    add("list", _list, "list the stored keys, and the state that was set aside")
    export = add("export", _export, "print a key's state as JSON")
    export.add_argument("stream", metavar="STREAM")
    export.add_argument("key", metavar="KEY")
    reset = add("reset", _reset, "start a key afresh, and set its state aside (stop the daemon)")
    reset.add_argument("stream", metavar="STREAM")
    which = reset.add_mutually_exclusive_group(required=True)
    which.add_argument("key", metavar="KEY", nargs="?")
    which.add_argument("--all", action="store_true", help="every key of the stream")
    restore = add("restore", _restore, "bring back state that was set aside (stop the daemon)")
    restore.add_argument("id", type=int, metavar="ID", help="as `state list` shows it")


def execute(arguments: argparse.Namespace) -> int:
    from tvopt_stream.config.load import load_config
    from tvopt_stream.monitor.logs import configure_logs

    configure_logs()
    config = load_config(arguments.config)
    if config.state.path is None:
        raise ConfigError("state.path is empty, so no state is kept")
    if not config.state.path.exists():
        raise ConfigError(f"state.path: there is no file at {config.state.path}; `run` makes it")
    arguments.action(config, config.state.path, arguments)
    return 0


def _list(config: Config, path: Path, _: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.admin import current_snapshots
    from tvopt_stream.store.sqlite.store import read_store

    with read_store(path) as store:
        keys = [
            (stream, each.key, each.k, _date(each.last_seen), len(each.state))
            for stream in store.streams()
            for each in current_snapshots(store, config, stream)
        ]
        aside = [
            (row.id, row.stream, row.key, _date(row.at), row.reason) for row in store.set_aside()
        ]
    print_table(("STREAM", "KEY", "TICKS", "LAST SEEN", "BYTES"), keys)
    if aside:
        print("\nSet aside:")
        print_table(("ID", "STREAM", "KEY", "WHEN", "WHY"), aside)


def _export(config: Config, path: Path, arguments: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.admin import find_key, opened
    from tvopt_stream.store.sqlite.store import read_store

    with read_store(path) as store:
        snapshot = find_key(store, config, arguments.stream, arguments.key)
    state = {"stream": arguments.stream, "key": arguments.key, **opened(snapshot.state)}
    print(json.dumps(_strict(state), allow_nan=False))


def _reset(config: Config, _: Path, arguments: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.admin import reset
    from tvopt_stream.store.sqlite.store import open_store

    with open_store(config.state) as store:
        count = reset(store, config, arguments.stream, arguments.key)
    print(f"set aside the state of {count} key{'s' * (count != 1)}; `state restore` undoes this")


def _restore(config: Config, _: Path, arguments: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.admin import restore
    from tvopt_stream.store.sqlite.store import open_store

    with open_store(config.state) as store:
        row = restore(store, config, arguments.id)
    print(f"restored key {row.key!r} of stream {row.stream}")


def _strict(value: Any) -> Any:
    """JSON has no arrays of numpy's, no bytes and no infinities; the last two become text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): _strict(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    return repr(value) if isinstance(value, float) and value - value != 0 else value


def _date(seconds: float | None) -> str:
    return "-" if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
