"""Settings as commented TOML."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tvopt_stream.cli.common import printable

_WIDTH = 100


class Setting(NamedTuple):
    key: str
    value: Any
    comment: str = ""
    active: bool = True
    """An inactive one is written as a comment, to be switched on."""


def to_toml(
    heading: Sequence[str],
    tables: Mapping[tuple[str, ...], Sequence[Setting]],
    ending: Sequence[str],
) -> str:
    """`heading` and `ending` are paragraphs of comment."""
    lines = [line for paragraph in heading for line in _comment(paragraph)]
    for path, settings in tables.items():
        lines += ["", f"[{'.'.join(map(_key, path))}]"]
        for setting in settings:
            lines += _comment(setting.comment)
            lines += [line if setting.active else f"# {line}" for line in _assignment(setting)]
    lines += [""] * bool(ending) + [line for paragraph in ending for line in _comment(paragraph)]
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH - 2)]


def _assignment(setting: Setting) -> list[str]:
    key, value = setting.key, setting.value
    line = f"{key} = {_value(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list | dict):
        return [line]
    if isinstance(value, dict):
        return [f"{key}.{_key(name)} = {_value(entry)}" for name, entry in value.items()]
    return [f"{key} = [", *(f"    {_value(entry)}," for entry in value), "]"]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items())} }}"
    # JSON's strings, numbers and lists are TOML's too, except for a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
