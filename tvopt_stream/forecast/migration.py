"""A model's forecasts as format 1 stored them, in today's form.

Format 1 kept one forecaster's memory for each group of inputs, under the text of the group's
shapes and steps. An expression was named by its whole `ahead` call, with the length.
"""

import ast

import numpy as np

from tvopt_stream.forecast import screening
from tvopt_stream.forecast.inputs import argument_of, series_names
from tvopt_stream.forecast.regression import joined
from tvopt_stream.forecast.series import LONGEST_KEPT, new_batch
from tvopt_stream.forecast.trends import MANY
from tvopt_stream.optim.protocols import Memory


def from_format_1(old: Memory) -> Memory:
    batches, light = [], {}
    taken: set[str] = set()
    for layout, memory in old.items():
        if len(memory["scores"]["gain"]) < len(MANY):
            light[layout] = memory
            continue
        names = []
        for name, shape in ast.literal_eval(layout)[0].items():
            own = argument_of(name) if name.startswith("ahead(") else name
            # Of two calls that differ only in length, the second is left to expire.
            names += series_names(name if own in taken else own, shape)
            taken.add(own)
        if seasonal := memory["seasonal"]:
            seasonal = {key: part for key, part in seasonal.items() if key != "reading"}
            # Only the seasonal forecast's range was guarded against a single false reading.
            limits = {key: seasonal[key] for key in ("lowest", "highest")}
            fits = joined([*map(_fit_from_format_1, seasonal["fits"])])
            memory = memory | limits | {"seasonal": seasonal | {"cycles": {}, "fits": fits}}
        changes = np.where(memory["lowest"] < memory["highest"], screening.KNOWN_RANGE, 0)
        screen = screening.start(len(names), changes)
        batches.append(new_batch(names, memory["t"] - LONGEST_KEPT, memory, screen))
    return {"series": batches, "light": light}


def _fit_from_format_1(old: Memory) -> Memory:
    """Each horizon had a memory of its own."""
    waiting = [
        [t, np.column_stack([features, value, forecast])]
        for t, value, features, forecast in old["waiting"]
    ]
    return {
        **{key: old[key] for key in ("weights", "moments", "samples")},
        **{key: old[key][None] for key in ("guess", "usual", "recent")},
        "record": old["record"].T[None],
        "fitted": [old["fitted"]],
        "waiting": [waiting],
    }
