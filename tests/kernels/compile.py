"""Compile all kernels into numba's cache, a package a process, so that no test waits for them."""

import os
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

from tvopt_stream.kernels.kernel import SWITCH, load

MODULES = "tvopt_stream.optim.ranging.locator", "tvopt_stream.softsensor.kalman_ensemble"


def compile_package(module):
    load(import_module(module).__package__)


if __name__ == "__main__":
    os.environ[SWITCH] = "numba"
    with ProcessPoolExecutor() as pool:
        list(pool.map(compile_package, MODULES))
