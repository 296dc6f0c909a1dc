"""paho's MQTT 5 properties, with one fault mended.

paho refuses a Maximum Packet Size over the largest packet, which the standard allows. Importing
this module mends paho's own class, because aiomqtt's client cannot be given another.
"""

from typing import Any

from paho.mqtt.properties import Properties

from tvopt_stream.mqtt.packets import LARGEST_PACKET

_set_checked: Any = Properties.__setattr__


def new_properties(packet_type: int) -> Any:
    return Properties(packet_type)  # type: ignore[no-untyped-call,unused-ignore]


def _set(self: Properties, name: str, value: Any) -> None:
    is_size = name.replace(" ", "") == "MaximumPacketSize"
    _set_checked(self, name, min(value, LARGEST_PACKET) if is_size else value)


Properties.__setattr__ = _set  # type: ignore[method-assign]
