"""The matrix for a Newton step toward a frame's solution.

Where every frame brings other rows, one frame fixes some directions poorly, and its exact solution
is wild along them. The step then uses the mean of this frame's Hessian and a pool of earlier ones.
"""

from zlib import crc32

import numpy as np

from tvopt_stream.optim.arrays import Array, is_dense, norm
from tvopt_stream.optim.protocols import Memory
from tvopt_stream.optim.tick import Tick

LARGEST_HESSIAN = 100
"""Beyond this a Newton step costs more than the gradient steps that it saves."""
LARGEST_ESTIMATED_HESSIAN = 20
"""Without the problem's own, a Hessian costs a gradient for each entry of x."""
NUDGE = 1e-6
"""As a share of ‖x‖: differences of gradients then keep ten digits."""
FADING = 0.9
POOL_FADING = 0.97
"""Ten frames tell whether Hessians are restless, and thirty fill in what each leaves out."""
RESTLESS = 0.5
"""Hessians are pooled when they differ from one frame to the next by this share of their size."""


def hessian_at(tick: Tick) -> Array | None:
    """None where it would cost too much, or a Newton step would be of no use."""
    x, problem = tick.x, tick.problem
    if tick.nonsmooth.l1 or len(x) > LARGEST_HESSIAN:
        return None
    if problem.has_hessian:
        hessian = problem.hessian(x)
        return np.asarray(hessian if is_dense(hessian) else hessian.toarray(), np.float64)
    nudge = NUDGE * norm(x)
    if not tick.nonsmooth.is_free or len(x) > LARGEST_ESTIMATED_HESSIAN or not nudge:
        return None
    changes = (problem.gradients(x + nudge * np.eye(len(x))) - tick.gradient) / nudge
    return 0.5 * (changes + changes.T)


def pooled(hessian: Array, memory: Memory) -> tuple[Array | None, Memory]:
    """The pooled matrix, or None while the Hessians hold steady.

    Memory holds a `sketch` of the last Hessian, its `checksum`, whether it `repeated` the one
    before, their recent `unrest`, and the `pool` if in use.
    """
    checksum = crc32(hessian.tobytes())
    if memory.get("checksum") == checksum and memory["pool"] is None:
        if memory["repeated"] and not memory["unrest"]:
            return None, memory
        return None, {**memory, "unrest": FADING * memory["unrest"], "repeated": True}
    pool, memory = _pooled(hessian, memory)
    return pool, memory and {**memory, "checksum": checksum, "repeated": False}


def _pooled(hessian: Array, memory: Memory) -> tuple[Array | None, Memory]:
    size = float(hessian.trace())
    if not 0 < size < np.inf:
        return None, memory
    shape = hessian / size
    sketch = shape @ np.cos(np.arange(len(shape)) ** 2)
    if not memory or len(memory["sketch"]) != len(sketch):
        return None, {"sketch": sketch, "unrest": 0.0, "pool": None}
    change = norm(sketch - memory["sketch"]) / (max(norm(sketch), norm(memory["sketch"])) or 1.0)
    unrest = FADING * memory["unrest"] + (1 - FADING) * change
    if unrest < RESTLESS:
        return None, {"sketch": sketch, "unrest": unrest, "pool": None}
    pool = np.eye(len(shape)) / len(shape) if memory["pool"] is None else memory["pool"]
    pool = POOL_FADING * pool + (1 - POOL_FADING) * shape
    return 0.5 * size * (shape + pool), {"sketch": sketch, "unrest": unrest, "pool": pool}
