"""Markdown tables from a JSON Schema, whatever keys and nested objects it holds."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

Schema = dict[str, Any]

SHARED = {"BinaryArray": "binary array", "SparseMatrix": "sparse matrix"}
"""Objects that many keys take, and that get one section at the end of a page."""

_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_NOUNS = {"string": "text", "object": "table"}
_NUMBERS_OR_NULL = "number or list of (number or null) or list of lists of (number or null)"


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def describe(schema: Schema, noun: str) -> str:
    """An object's description, and a row for each of its properties."""
    required = schema.get("required", ())
    required_first = sorted(schema["properties"].items(), key=lambda item: item[0] not in required)
    rows = [
        (
            f"`{name}`",
            type_of(field),
            "required" if name in required else _default(field),
            field.get("description", ""),
        )
        for name, field in required_first
    ]
    about = " ".join(schema.get("description", "").split())
    return f"{about}\n\n{table((noun, 'Type', 'Default', 'Meaning'), rows)}".lstrip()


def type_of(field: Schema, *, nullable: bool = False) -> str:
    """At the top, `null` only stands for a key that is left out, and is not named."""
    if "$ref" in field:
        name = definition_name(field)
        return f"[{SHARED[name]}](#{SHARED[name].replace(' ', '-')})" if name in SHARED else "table"
    if branches := _branches(field):
        names = (type_of(one) for one in branches if nullable or one.get("type") != "null")
        return " or ".join(dict.fromkeys(names)).replace(_NUMBERS_OR_NULL, "number, list or matrix")
    if "const" in field or "enum" in field:
        return ", ".join(map(_literal, field.get("enum") or [field["const"]]))
    if "prefixItems" in field:
        return f"[{'; '.join(type_of(one, nullable=True) for one in field['prefixItems'])}]"
    if "items" in field:
        return f"list of {_grouped(field['items'])}"
    if isinstance(values := field.get("additionalProperties"), dict):
        return f"table of {_grouped(values)}"
    kind = field.get("type", "anything")
    bounds = ", ".join(
        f"{sign} {_number(field[key])}" for key, sign in _BOUNDS.items() if key in field
    )
    return f"{'path' if field.get('format') == 'path' else _NOUNS.get(kind, kind)} {bounds}".strip()


def nested(field: Schema, path: str) -> Iterator[tuple[str, str]]:
    """The dotted path and the definition's name of each object that a property can hold."""
    if "$ref" in field:
        yield path, definition_name(field)
    for branch in _branches(field):
        yield from nested(branch, path)
    if "items" in field:
        yield from nested(field["items"], path)
    if isinstance(values := field.get("additionalProperties"), dict):
        yield from nested(values, f"{path}.NAME")


def definition_name(field: Schema) -> str:
    name: str = field["$ref"].rpartition("/")[2]
    return name


def _branches(field: Schema) -> list[Schema]:
    return field.get("anyOf") or field.get("oneOf") or []


def _grouped(field: Schema) -> str:
    name = type_of(field, nullable=True)
    if _branches(field):
        return f"({name})"
    return re.sub(r"^(list|number|integer|table|path|boolean)\b", r"\1s", name)


def _number(value: float) -> str:
    return str(int(value)) if value == int(value) and value < 1e7 else f"{value:.3g}"


def _default(field: Schema) -> str:
    return "" if field.get("default") in (None, [], {}) else _literal(field["default"])


def _literal(value: Any) -> str:
    return f"`{json.dumps(value, ensure_ascii=False)}`"


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")
