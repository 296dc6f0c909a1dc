"""A fleet of keys that each send a drifting least-squares problem of dimension 10."""

import itertools
from pathlib import Path

import numpy as np
import orjson

A = np.diag([1.0] * 5 + [2.0] * 5)
PERIOD = 0.01
GIVEN = '{ method = "foa-min", beta = 0.2, zeta = 8 }'
PREDICTIONS = "tvopt/+/+/prediction"


def config(name, tracker=GIVEN, *lines):
    return "\n".join(
        [
            f"[streams.{name}]",
            f'topic = "{name}/+"',
            f"period = {PERIOD}",
            f'problem = {{ kind = "least_squares", A = {A.tolist()} }}',
            f"tracker = {tracker}",
            *lines,
        ]
    )


def payload(k):
    t = k * PERIOD
    b = 10 * np.sin(t / 2 + 2 * np.pi * np.arange(10) / 10)
    return orjson.dumps({"t": t, "b": b}, option=orjson.OPT_SERIALIZE_NUMPY)


def messages(name, keys=1):
    """Endless (topic, payload, is answered)s, the keys taking turns."""
    for k in itertools.count():
        frame = payload(k)
        for key in range(keys):
            yield f"{name}/{key}".encode(), frame, True


def resident_bytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024
