"""One target under atheris, until its tally has a given CPU time. It goes on after a find."""

import os
import random
import resource
import signal
import sys
import time
import traceback
import warnings
from pathlib import Path

import atheris
import structlog

from tests.fuzz.tally import Tally
from tests.fuzz.target import LONGEST_INPUT, load, mutated

# An input is a few kilobytes, so these are far beyond any honest need, also under instrumentation.
HANG_SECONDS = 3
MOST_GROWTH_KIB = 300 * 1024
ADDRESS_SPACE = 4 * 2**30


class Hang(BaseException):
    """No `except Exception` in the product can swallow it."""


class Worker:
    def __init__(self, target, folder, seconds):
        self.target, self.folder, self.seconds = target, folder, seconds
        self.tally = Tally.read(folder)
        self.reported = time.process_time()

    def execute(self, data):
        peak = _peak_kib()
        try:
            signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
            try:
                self.target.check(data)
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
            if _peak_kib() - peak > MOST_GROWTH_KIB:
                raise MemoryError(f"the process grew by {_peak_kib() - peak} KiB")
        except (Exception, Hang) as error:
            self.keep(data, error)
        self.tally.inputs += 1
        if (now := time.process_time()) > self.reported + 1:
            self.tally.seconds += now - self.reported
            self.reported = now
            self.tally.write(self.folder)
            if self.tally.seconds >= self.seconds:
                os._exit(0)  # libFuzzer can only stop by the wall clock

    def mutate(self, data, longest, seed):
        rng = random.Random(seed)
        if rng.random() < 0.4:
            return atheris.Mutate(data, longest)
        return mutated(self.target, data, rng)[:longest]

    def keep(self, data, error):
        """The shortest input for each type of error at each line of ours."""
        frames = traceback.extract_tb(error.__traceback__)
        ours = [f for f in frames if "site-packages" not in f.filename and f.filename != __file__]
        ours = [f for f in ours if not f.filename.startswith(sys.base_prefix)] or frames
        name = f"{type(error).__name__}-{Path(ours[-1].filename).stem}-{ours[-1].lineno}"
        path = self.folder / "finds" / name
        if not path.exists() or len(data) < path.stat().st_size:
            path.write_bytes(data)
            text = "".join(traceback.format_exception(error))
            path.with_suffix(".txt").write_text(text, errors="backslashreplace")


def _peak_kib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _hang(*_):
    raise Hang(f"over {HANG_SECONDS} s of CPU")


def _drop(*_):
    raise structlog.DropEvent


def main(name, folder, seconds):
    with atheris.instrument_imports(include=["tvopt_stream"]):
        target = load(name)
        for seed in target.SEEDS:  # some modules are imported on first use
            target.check(seed)
    corpus, words = folder / "corpus", folder / "words"
    corpus.mkdir(exist_ok=True)
    (folder / "finds").mkdir(exist_ok=True)
    for number, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word[:64]) for word in target.WORDS if word)
    words.write_text("".join(f'"{word}"\n' for word in escaped))

    structlog.configure(processors=[_drop])
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGPROF, _hang)
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    worker = Worker(target, folder, seconds)
    options = [f"-dict={words}", f"-max_len={LONGEST_INPUT}", f"-artifact_prefix={folder}/finds/"]
    options.append("-report_slow_units=1200")  # it goes by the wall clock, so load would be a find
    atheris.Setup([name, *options, str(corpus)], worker.execute, custom_mutator=worker.mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))
