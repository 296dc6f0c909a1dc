"""`tvopt-stream state`"""

from __future__ import annotations

import argparse
import json
import re
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tvopt_stream.cli.common import print_table, printable
from tvopt_stream.errors import ConfigError

if TYPE_CHECKING:
    from tvopt_stream.config.root import Config

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_IN_A_CLUSTER = (
    "`cluster export` copies a cluster's state to that file, "
    "and `cluster import --replace` puts it back while the workers are stopped"
)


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
    skip = add("skip", _skip, "set aside a key's frames that still wait (stop the daemon)")
    skip.add_argument("stream", metavar="STREAM")
    skip.add_argument("key", metavar="KEY")
    restore = add("restore", _restore, "bring back state that was set aside (stop the daemon)")
    restore.add_argument("id", type=int, metavar="ID", help="as `state list` shows it")
    message = add("message", _message, "print the payload of a message that was set aside")
    message.add_argument("id", type=int, metavar="ID", help="as `state list` shows it")
    backup = add("backup", _backup, "copy the state file, also while the daemon runs")
    backup.add_argument("file", type=Path, metavar="FILE", help="the copy; it must not exist yet")
    prune = add("prune", _prune, "delete the keys that have long been silent (stop the daemon)")
    prune.add_argument("stream", metavar="STREAM", nargs="?", help="left out: every stream")
    prune.add_argument(
        "--older-than",
        type=_duration,
        required=True,
        metavar="AGE",
        help="the silence after which a key is deleted, such as 90d, 12h or 30m",
    )
    prune.add_argument(
        "--set-aside", action="store_true", help="also delete what was set aside that long ago"
    )
    prune.add_argument(
        "--dry-run", action="store_true", help="only list those keys; the daemon may run"
    )


def execute(arguments: argparse.Namespace) -> int:
    from tvopt_stream.config.load import load_config
    from tvopt_stream.monitor.logs import configure_logs

    configure_logs()
    config = load_config(arguments.config)
    if config.state.path is None:
        raise ConfigError("state.path is empty, so no state is kept")
    if not config.state.path.exists():
        maker = _IN_A_CLUSTER if config.cluster else "`run` makes it"
        raise ConfigError(f"state.path: there is no file at {config.state.path}; {maker}")
    arguments.action(config, config.state.path, arguments)
    if config.cluster and arguments.action in (_reset, _skip, _restore, _prune):
        print(f"this acts on {config.state.path} alone; {_IN_A_CLUSTER}", file=sys.stderr)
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
    print_table(("STREAM", "KEY", "TICKS", "LAST SEEN", "BYTES"), sorted(keys))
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


def _skip(config: Config, _: Path, arguments: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.skip import skip
    from tvopt_stream.store.sqlite.store import open_store

    with open_store(config.state) as store:
        count, held_values = skip(store, config, arguments.stream, arguments.key)
    held = ", and the values that its join held" * held_values
    print(f"set aside {count} message{'s' * (count != 1)}{held}; see `state list`")


def _restore(config: Config, _: Path, arguments: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.admin import restore
    from tvopt_stream.store.sqlite.store import open_store

    with open_store(config.state) as store:
        row = restore(store, config, arguments.id)
    print(f"restored key {row.key!r} of stream {row.stream}")


def _message(_: Config, path: Path, arguments: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.admin import find_set_aside, opened
    from tvopt_stream.store.sqlite.store import read_store

    with read_store(path) as store:
        payload = opened(find_set_aside(store, arguments.id).state).get("payload")
    if payload is None:
        raise ConfigError(f"{arguments.id} is a key's state, not a message")
    if sys.stdout.isatty():
        print(printable(payload.decode(errors="backslashreplace")))
    else:
        sys.stdout.buffer.write(payload)


def _backup(_: Config, path: Path, arguments: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.store import back_up

    if arguments.file.exists():
        raise ConfigError(f"{arguments.file} exists; name a new file")
    back_up(path, arguments.file)
    print(f"copied {path} to {arguments.file} ({arguments.file.stat().st_size:,} bytes)")


def _prune(config: Config, path: Path, arguments: argparse.Namespace) -> None:
    from tvopt_stream.store.sqlite.admin import prune, silent_keys
    from tvopt_stream.store.sqlite.store import Store, open_store, read_store

    since = time.time() - arguments.older_than
    with read_store(path) if arguments.dry_run else open_store(config.state) as store:
        streams = [arguments.stream] if arguments.stream else store.streams()
        rows = store.set_aside() if arguments.set_aside else ()
        aside = [row.id for row in rows if row.at < since and row.stream in streams]
        if isinstance(store, Store):
            keys = [(name, key) for name in streams for key in prune(store, config, name, since)]
            store.delete_set_aside(aside)
            store.shrink()
        else:
            keys = [(name, k) for name in streams for k in silent_keys(store, config, name, since)]
            if keys:
                print_table(("STREAM", "KEY"), sorted(keys))
    print(
        f"{'would delete' if arguments.dry_run else 'deleted'} {len(keys)} "
        f"key{'s' * (len(keys) != 1)}, silent since {_date(max(since, 0))}"
        + f", and {len(aside)} of what was set aside"
        * arguments.set_aside
    )


def _duration(text: str) -> float:
    # A bare number is refused: seconds that were meant as days would delete every key.
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is no age such as 90d, 12h or 30m")
    return float(found[1]) * _SECONDS[found[2]]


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
