"""SenML packs in JSON (RFC 8428)."""

import math
from collections.abc import Container
from typing import Any

from tvopt_stream.ingest.formats.part import RawRecord, check_batch
from tvopt_stream.ingest.rejection import Reason, Rejected

_RELATIVE_BELOW = 2**28
_LABELS = {"bn", "bt", "bu", "bv", "bs", "bver", "n", "u", "v", "vs", "vb", "vd", "s", "t", "ut"}
_BASES = ("bn", "bt", "bv", "bs")


def is_senml(pack: list[dict[str, Any]]) -> bool:
    first = pack[0]
    return isinstance(first.get("bn"), str) or (
        isinstance(first.get("n"), str) and first.keys() <= _LABELS
    )


def senml_parts(pack: list[dict[str, Any]], wanted: Container[str]) -> list[RawRecord | Rejected]:
    """One part for each time and base name, oldest first.

    A field is named by its `n`, or by `bn` + `n` where the config spells it so.
    """
    check_batch(pack, max(len(str(entry.get("bn", ""))) for entry in pack))
    base: dict[str, Any] = {}
    documents: dict[tuple[float, str], dict[str, Any]] = {}
    for entry in pack:
        base.update((label, entry[label]) for label in _BASES if label in entry)
        base_name, name = base.get("bn", ""), entry.get("n", "")
        if not (isinstance(base_name, str) and isinstance(name, str)):
            raise Rejected(Reason.MALFORMED, "a SenML name must be text")
        if "v" in entry:
            value = _sum(base, entry, "v") if "bv" in base else entry["v"]
        elif labels := [label for label in ("vb", "vs", "vd") if label in entry]:
            value = entry[labels[0]]
        elif "s" in entry:
            value = _sum(base, entry, "s")
        else:
            continue
        # Full names belong together, whichever part of them the sender made the base.
        if not name or base_name + name in wanted:
            base_name, name = "", base_name + name
        group = (_sum(base, entry, "t"), base_name)
        documents.setdefault(group, {"bn": base.get("bn", "")})[name] = value
    if not documents:
        raise Rejected(Reason.NO_READING, "the SenML pack holds no value")
    return [
        RawRecord(document, offset=t) if t < _RELATIVE_BELOW else RawRecord(document, t)
        for (t, _), document in sorted(documents.items(), key=lambda item: item[0][0])
    ]


def _sum(base: dict[str, Any], entry: dict[str, Any], label: str) -> float:
    terms = base.get(f"b{label}", 0), entry.get(label, 0)
    if not all(type(term) in (int, float) and math.isfinite(term) for term in terms):
        raise Rejected(Reason.MALFORMED, f"SenML's b{label} and {label} must be numbers")
    return float(terms[0] + terms[1])
