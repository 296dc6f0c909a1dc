"""SenML packs (RFC 8428), in JSON, CBOR or XML."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from tvopt_stream.ingest.formats.base import Format
from tvopt_stream.ingest.formats.cbor import decode_cbor
from tvopt_stream.ingest.formats.counting import CBOR_HEADS, count_heads
from tvopt_stream.ingest.formats.json import JsonFormat, trimmed
from tvopt_stream.ingest.formats.raw_record import RawRecord, RawRecords, check_batch
from tvopt_stream.ingest.rejection import Reason, Rejected
from tvopt_stream.ingest.units import are_alike
from tvopt_stream.ingest.values import shown

_VERSION = 10
_WITH_SECONDARY_UNITS = 26  # RFC 9100
_RELATIVE_BELOW = 2**28
_BASES = ("bver", "bn", "bt", "bu", "bv", "bs")
_OTHERS = ("n", "u", "v", "vs", "vb", "s", "t", "ut", "vd")
_LABELS = {*_BASES, *_OTHERS}
_CBOR_LABELS = {str(-number): label for number, label in enumerate(_BASES, 1)} | {
    str(number): label for number, label in enumerate(_OTHERS)
}
_XML_NUMBERS = {"bver", "bt", "bv", "bs", "v", "s", "t", "ut"}
_XML_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


class SenmlFormat(Format):
    def decode(self, payload: bytes) -> Any:
        first = trimmed(payload)[:1]
        if first in b"[{":
            return JsonFormat(self.context).decode(payload)
        if first == b"<":
            return _from_xml(trimmed(payload))
        return [
            {_CBOR_LABELS.get(label, label): value for label, value in entry.items()}
            for entry in _checked(decode_cbor(payload, self.context.limits))
        ]

    def count_values(self, payload: bytes) -> int:
        first = trimmed(payload)[:1]
        if first in b"[{":
            return JsonFormat(self.context).count_values(payload)
        if first == b"<":
            return payload.count(b"=")
        return count_heads(payload, CBOR_HEADS, self.context.limits.values)

    def split(self, document: Any) -> RawRecords:
        if document is None:
            return [RawRecord(None)]
        return senml_records(_checked(document), self.context.wanted)


class _Reading(NamedTuple):
    base_name: str
    name: str
    t: float
    value: Any
    unit: str


def is_senml(pack: list[dict[str, Any]]) -> bool:
    first = pack[0]
    return isinstance(first.get("bn"), str) or (
        first.keys() <= _LABELS and (isinstance(first.get("n"), str) or bool(first.keys() & _BASES))
    )


def senml_records(pack: list[dict[str, Any]], wanted: Collection[str]) -> RawRecords:
    """One record for each time and base name, oldest first."""
    bases = (len(str(entry.get(label, ""))) for entry in pack for label in ("bn", "bu"))
    check_batch(pack, max(bases, default=0))
    readings = list(_resolved(pack))
    if not readings:
        raise Rejected(Reason.NO_READING, "the SenML pack holds no value")
    units_of: dict[str, dict[str, None]] = defaultdict(dict)
    for reading in readings:
        units_of[reading.base_name + reading.name][reading.unit] = None
    shared_names = {name for name, units in units_of.items() if not are_alike(units)}

    groups: dict[tuple[float, str], tuple[dict[str, Any], dict[str, str]]] = {}
    for reading in readings:
        full_name = reading.base_name + reading.name
        group, field = _place(reading, wanted, full_name in shared_names)
        if full_name in shared_names and {full_name, reading.name} & {*wanted}:
            choices = ", ".join(repr(f"{full_name}.{unit}") for unit in units_of[full_name])
            cause = f"{shown(full_name)} is ambiguous; name it with its unit: {choices}"
            raise Rejected(Reason.WRONG_UNIT, cause)
        document, units = groups.setdefault((reading.t, group), ({"bn": reading.base_name}, {}))
        if document.setdefault(field, reading.value) != reading.value and field in wanted:
            cause = f"{shown(field)} is ambiguous: the pack has two values of it for one time"
            raise Rejected(Reason.MALFORMED, cause)
        if reading.unit:
            units.setdefault(field, reading.unit)
    return [
        RawRecord(document, offset=t, units=units)
        if t < _RELATIVE_BELOW
        else RawRecord(document, t, units=units)
        for (t, _), (document, units) in sorted(groups.items(), key=lambda item: item[0][0])
    ]


def _place(reading: _Reading, wanted: Collection[str], needs_unit: bool) -> tuple[str, str]:
    """The base name of the reading's record, and its field there, as the config spells it.

    Full names belong together, whichever part of them the sender made the base.
    """
    base_name, name, unit = reading.base_name, reading.name, reading.unit
    full = "", base_name + name
    full_with_unit = "", f"{base_name}{name}.{unit}"
    short_with_unit = base_name, f"{name}.{unit}" if name else unit
    for place in (full, full_with_unit, short_with_unit):
        if place[1] in wanted:
            return place
    if needs_unit and unit:
        return short_with_unit if name else full_with_unit
    return (base_name, name) if name else full


def _resolved(pack: list[dict[str, Any]]) -> Iterator[_Reading]:
    """Each value with the base fields applied. A sum beside a value is the reading `NAME.sum`."""
    base: dict[str, Any] = {}
    for entry in pack:
        _check_labels(entry)
        base.update((label, entry[label]) for label in _BASES if label in entry)
        base_name, name = base.get("bn", ""), entry.get("n", "")
        unit = entry.get("u", base.get("bu")) or ""
        if not all(isinstance(text, str) for text in (base_name, name, unit)):
            raise Rejected(Reason.MALFORMED, "a SenML name or unit must be text")
        t = _sum(base, entry, "t")
        others = [label for label in ("vb", "vs", "vd") if label in entry]
        if "v" in entry or (not others and "s" not in entry and "n" in entry and "bv" in base):
            value = _sum(base, entry, "v") if "bv" in base else entry["v"]
            yield _Reading(base_name, name, t, value, unit)
        elif others:
            yield _Reading(base_name, name, t, entry[others[0]], "")
        if "s" in entry:
            suffix = ".sum" if "v" in entry or others else ""
            yield _Reading(base_name, name + suffix, t, _sum(base, entry, "s"), "")


def _check_labels(entry: dict[str, Any]) -> None:
    """A reader must refuse a newer version, and an unknown label that ends in an underscore."""
    version = entry.get("bver", _VERSION)
    if type(version) not in (int, float) or _VERSION < version != _WITH_SECONDARY_UNITS:
        raise Rejected(Reason.MALFORMED, f"SenML version {shown(version)} is not known")
    for label in entry:
        if label.endswith("_"):
            raise Rejected(Reason.MALFORMED, f"the SenML label {shown(label)} is not known")


def _sum(base: dict[str, Any], entry: dict[str, Any], label: str) -> float:
    terms = base.get(f"b{label}", 0), entry.get(label, 0)
    if not all(type(term) in (int, float) and math.isfinite(term) for term in terms):
        raise Rejected(Reason.MALFORMED, f"SenML's b{label} and {label} must be numbers")
    return float(terms[0] + terms[1])


def _checked(pack: Any) -> list[dict[str, Any]]:
    if not (isinstance(pack, list) and all(isinstance(entry, dict) for entry in pack)):
        raise Rejected(Reason.MALFORMED, "a SenML pack must be a list of objects")
    return pack


def _from_xml(payload: bytes) -> list[dict[str, Any]]:
    from xml.etree.ElementTree import ParseError, fromstring  # late: few senders use XML

    # Entities could swell the pack. A zero byte means UTF-16, in which they would go unseen.
    if b"<!DOCTYPE" in payload or b"\0" in payload:
        raise Rejected(Reason.MALFORMED, "SenML in XML must be UTF-8, and have no DOCTYPE")
    check_batch(range(payload.count(b"<") - payload.count(b"</") - 2))  # the root and a prologue
    try:
        return [
            {label: _from_attribute(label, text) for label, text in element.attrib.items()}
            for element in fromstring(payload)
        ]
    except (ParseError, ValueError, LookupError) as error:
        raise Rejected(Reason.MALFORMED, f"not SenML in XML: {error}") from None


def _from_attribute(label: str, text: str) -> Any:
    if label == "vb":
        return _XML_BOOLEANS[text]
    return float(text) if label in _XML_NUMBERS else text
