"""Rows of ranges from a tag to its anchors, and the anchors' positions, which the user knows."""

import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from tvopt_stream.cli.common import printable
from tvopt_stream.cli.init import dialogue, names
from tvopt_stream.cli.init.sample import Column
from tvopt_stream.cli.init.writing import Setting
from tvopt_stream.config.input import PivotConfig
from tvopt_stream.config.limits import Limits
from tvopt_stream.errors import ConfigError
from tvopt_stream.hints import did_you_mean
from tvopt_stream.ingest.files.reader import MessageFile
from tvopt_stream.ingest.files.text import TextFile
from tvopt_stream.ingest.message import Message
from tvopt_stream.ingest.rejection import Rejected
from tvopt_stream.ingest.values import ValueParser, as_id

Anchors = dict[str, list[float]]

# A position ends where the next name and its = begin.
_NAME_AND_POSITION = re.compile(r"([^=\s;][^=;]*?)\s*=([^=]*?)(?:[\s;,]+(?=[^=\s,]+\s*=)|$)")
_FEWEST_ANCHORS = 3
_MILLIMETRES = 200
"""Ranges of this many times the anchors' spread are in another unit: no radio reaches so far."""


def range_fields(measured: Sequence[Column], pivot: PivotConfig | None) -> list[str]:
    """The fields that hold ranges, if the sample looks like that; each is named as its anchor."""
    if pivot is None:
        measured = [column for column in measured if column.name not in names.COUNTER]
        # Names such as a1, a2 and a3 mean little beside other readings.
        if not all(column.name in names.NUMBERED_ANCHOR for column in measured):
            measured = [column for column in measured if column.name in names.RANGE_TO_ANCHOR]
    elif pivot.value not in names.RANGE and names.READING_NAME.rank(pivot.name) > 0:
        return []
    fields = [column.name for column in measured if median(column.numbers) > 0]
    return fields if len(fields) >= _FEWEST_ANCHORS else []


def ask_for_anchors(fields: Sequence[str], may_ask: bool) -> Anchors:
    print(f"These look like ranges to {len(fields)} anchors.", file=sys.stderr)
    anchors: Anchors = {}
    try:
        for name in fields:
            question = (
                f"Where is anchor {printable(name)}? x, y or x, y, z (nothing: leave it out):"
            )
            if position := dialogue.ask(
                question, may_ask, lambda text: _position(text, empty=True)
            ):
                anchors[name] = position
    except EOFError:
        example = " ".join(f"{name}=X,Y" for name in fields[:8]) + " ..." * (len(fields) > 8)
        raise ConfigError(
            f"--anchors: the sample holds ranges, so say where the anchors are: --anchors "
            f"'{printable(example)}' (or X,Y,Z), or --anchors FILE with the columns anchor, x, y "
            "and maybe z. If these are no ranges, name a --target"
        ) from None
    return anchors


def given_anchors(words: Sequence[str]) -> Anchors:
    """From `a1=0,0 a2=6,0`, or from a table with the anchor's name and its coordinates."""
    if len(words) == 1 and ("=" not in words[0] or Path(words[0]).is_file()):
        return _of_table(words[0])
    pairs = _NAME_AND_POSITION.findall(" ".join(words))
    return {name: _position(text, empty=False) for name, text in pairs}


def localization_problem(
    anchors: Anchors, measured: Sequence[Column], height: float | None
) -> tuple[list[Setting], dict[str, str]]:
    """The problem, and the reason for each field that is left out."""
    by_name = {column.name: column for column in measured}
    heard = [by_name[name] for name in anchors if name in by_name]
    if len(heard) < 2:
        unknown = next((name for name in anchors if name not in by_name), None)
        cause = f"no field is called {unknown!r}{did_you_mean(unknown, by_name)}" if unknown else ""
        raise ConfigError(f"--anchors: {cause or 'at least two are needed'}")
    if len(sizes := {*map(len, anchors.values())}) > 1:
        raise ConfigError("--anchors: give all of them as x, y, or all as x, y, z")
    if height is not None and sizes == {2}:
        raise ConfigError("--height needs anchors with x, y and z")
    if silent := ", ".join(name for name in anchors if name not in by_name):
        print(printable(f"The sample has no range to {silent}; check the names."), file=sys.stderr)
    settings = [
        Setting("kind", "localization", "Finds the tag from its ranges, whichever of them come."),
        Setting("anchors", anchors, "Each range is the field of its anchor's name."),
    ]
    if sizes == {3}:
        note = "The tag's z, if it is known. Anchors at like heights cannot tell it well."
        settings.append(
            Setting("height", height or float(height is None), note, height is not None)
        )
    spread = max(math.dist(one, other) for one in anchors.values() for other in anchors.values())
    if median(median(column.numbers) for column in heard) > _MILLIMETRES * spread:
        note = "The ranges seem to be in millimetres, and the anchors in metres."
        settings.append(Setting("range_factor", 0.001, note))
    return settings, {name: "not an anchor" for name in by_name if name not in anchors}


def _position(text: str, empty: bool) -> list[float]:
    try:
        position = [float(part) for part in re.split(r"[,;\s]+", text.strip(" []()")) if part]
    except ValueError:
        position = [math.nan]
    if (position or not empty) and not (len(position) in (2, 3) and math.isfinite(sum(position))):
        raise ConfigError(f"--anchors: {text!r} is not two or three numbers, such as 1.5, 0, 2")
    return position


def _of_table(path: str) -> Anchors:
    with TextFile(path, None, (), Limits().payload_bytes) as file:
        source = MessageFile(file, None, Limits())
        rows = [(line, row) for line, row in source.messages(None) if row is not None]
    anchors = {}
    for line, row in rows:
        cells = row.payload if isinstance(row, Message) and isinstance(row.payload, dict) else {}
        axes = {names.name_words(name)[:2].strip(): cell for name, cell in cells.items()}
        position = [axes.pop(axis) for axis in "xyz" if axis in axes]
        name, *rest = (axes if position else cells).values() or [""]
        try:
            text = " ".join(str(ValueParser().number("", str(cell))) for cell in position or rest)
            anchors[as_id(name) or ""] = _position(text, empty=False)
        except (Rejected, ConfigError):
            raise ConfigError(f"--anchors: {path}: line {line} is not a name, x, y and z") from None
    return anchors
