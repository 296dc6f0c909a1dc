"""Finding a field in a document, by its literal key or by a dotted path."""

from collections.abc import Iterator
from typing import Any, Final

ABSENT: Final = object()
BARE = "value"
"""The name of a payload that is no object: a bare value or a whole array."""

_LONGEST_LISTED_ARRAY = 16


def find(document: Any, name: str) -> Any:
    """The value, or `ABSENT`. At each level the longest literal key wins.

    >>> find({"air": {"pm2.5": [7, 9]}}, "air.pm2.5.1")
    9
    """
    if name == BARE and not isinstance(document, dict):
        return document
    return _descend(document, name)


def _descend(node: Any, path: str) -> Any:
    if isinstance(node, dict):
        if path in node:
            return node[path]
        cut = len(path)
        while (cut := path.rfind(".", 0, cut)) >= 0:
            found = _descend(node.get(path[:cut]), path[cut + 1 :])
            if found is not ABSENT:
                return found
    elif isinstance(node, list):
        index, _, rest = path.partition(".")
        if index.isdecimal() and int(index) < len(node):
            return _descend(node[int(index)], rest) if rest else node[int(index)]
    return ABSENT


def as_object(document: Any) -> dict[str, Any]:
    """A new dict in which `find` finds the same, so that fields can be added."""
    if isinstance(document, dict):
        return dict(document)
    entries = enumerate(document) if isinstance(document, list) else ()
    return {BARE: document, **{str(index): entry for index, entry in entries}}


def leaves(document: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every field by its path. An array of numbers counts as one field."""
    if isinstance(document, dict) and "base64" not in document:
        for key, value in document.items():
            yield from leaves(value, f"{prefix}{key}.")
    elif (
        isinstance(document, list)
        and len(document) <= _LONGEST_LISTED_ARRAY
        and any(isinstance(item, dict) for item in document)
    ):
        for index, item in enumerate(document):
            yield from leaves(item, f"{prefix}{index}.")
    else:
        yield prefix[:-1] or BARE, document
