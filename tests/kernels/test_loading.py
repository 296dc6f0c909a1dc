"""When numba is loaded, and what happens when it or its cache is of no use."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support.system import CLI
from tvopt_stream.kernels.kernel import is_compiled
from tvopt_stream.softsensor.scales import Scales

compiled_only = pytest.mark.skipif(not is_compiled(), reason="needs TVOPT_KERNELS=numba")

TOY = """
from toy.factors import scaled
from tvopt_stream.kernels.kernel import Vector, kernel

@kernel
def first(values: Vector) -> float:
    return scaled(values[0])
"""
CALL = """
import numpy, toy.sums as toy
print(toy.first(numpy.full(1, 7.0)), toy.first.__call__ is not toy.first.function)
"""


@pytest.fixture
def toy(tmp_path):
    """Runs a kernel that calls a function in another file. Gives the result, and the log."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/sums.py").write_text(TOY)

    def run(factor=2, **environment):
        source = f"FACTOR = {factor}\ndef scaled(value):\n    return FACTOR * value\n"
        (tmp_path / "toy/factors.py").write_text(source)
        variables = {"TVOPT_KERNELS": "numba", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, "-B", "-c", CALL],
            cwd=tmp_path,
            env=os.environ | variables | environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout.strip(), done.stderr

    return run


@compiled_only
def test_kept_code_is_used_until_anything_that_it_was_made_from_changes(toy):
    assert toy()[0] == "14.0 True"
    assert "data loaded" in toy(NUMBA_DEBUG_CACHE="1")[0]
    assert toy(factor=3)[0] == "21.0 True"


def test_a_kernel_that_works_in_place_keeps_no_reference_to_its_arrays():
    scales, values = Scales(2), np.ones(2)
    scales.admit(values)
    before = sys.getrefcount(values), sys.getrefcount(scales.last)
    for _ in range(3):
        scales.admit(values)
    assert (sys.getrefcount(values), sys.getrefcount(scales.last)) == before


@compiled_only
def test_a_damaged_cache_costs_only_time(toy, tmp_path):
    toy()
    for path in tmp_path.glob("cache/*/*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    result, log = toy()
    assert result == "14.0 True"
    assert "NUMBA_CACHE_DIR" in log


@compiled_only
def test_it_compiles_where_nothing_can_be_written(toy, tmp_path):
    # Not even root can make a folder in a file.
    (blocked := tmp_path / "toy/__pycache__").write_text("")
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked / "in"))
    result, log = toy(**folders)
    assert result == "14.0 True"
    assert "each start compiles them anew" in log


def test_a_numba_that_does_not_import_leaves_plain_numpy(toy, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('needs an older numpy')")
    assert toy() == ("14.0 False", "kernels run as plain numpy: numba: needs an older numpy\n")
    assert toy(TVOPT_KERNELS="numpy") == ("14.0 False", "")


@pytest.mark.parametrize("tracker", ["{}", '{ method = "auto" }'])
def test_a_stream_without_kernels_does_not_load_numba(tmp_path, tracker):
    config = tmp_path / "c.toml"
    problem = '{ kind = "least_squares", A = [[1]] }'
    config.write_text(f'[streams.s]\ntopic = "s"\nproblem = {problem}\ntracker = {tracker}')
    done = subprocess.run(
        [*CLI, "replay", config, "-"],
        input="".join(f'{{"t": {t}, "b": [{t}]}}\n' for t in range(5)),
        env=os.environ | {"TVOPT_KERNELS": "numba", "PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.count('"x"') == 5
    assert " numpy\n" in done.stderr
    assert "numba" not in done.stderr
