"""Does some test fail when a threshold of the engines is changed? `python benchmarks/engine/mutations.py [NAME ...]`

Each threshold is made far too small, and then far too large, in a forked process. That runs the tests of the Python
engine which read it, the quickest first, until one fails or takes ten times as long as it did. The C engine gets the
same names as macros, and tests/engine/test_thresholds.py holds that it reads them all.
"""

import os
import signal
import sys
import time
import types
from collections import defaultdict
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from shoal.compile.engine import thresholds

TESTS = Path(__file__).resolve().parents[2] / "tests"
FILES = [
    *("engine/test_thresholds.py", "engine/test_units_and_time.py", "engine/test_features.py", "engine/test_delays.py"),
    *("compile/test_events.py", "compile/test_failures.py", "compile/test_tuning.py", "cases/test_diode_networks.py"),
]
FACTOR = 1e6
BUDGET = float(os.environ.get("BUDGET", "inf"))
"""CPU seconds of tests for one mutation."""


def mutations(value: float) -> list[float]:
    if isinstance(value, int):
        return [min(value - 1, 1), int(value * FACTOR)]
    return [value * FACTOR, value / FACTOR] if 1e-100 < abs(value) < 1e100 else [0.0, 1.0]


class Mutator:
    def __init__(self, names: list[str]) -> None:
        self.names, self.survivors = names, []

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        seconds, readers = self.survey([item for item in session.items if self.is_python(item)])
        for name in self.names:
            items = sorted(readers[name], key=lambda item: (name not in item.name, seconds[item]))
            for value in mutations(getattr(thresholds, name)):
                if killer := self.killer(name, value, items, seconds):
                    print(f"{name} = {value:g} fails {killer}", flush=True)
                    break
            else:
                self.survivors.append(name)
                print(f"{name} SURVIVES", flush=True)
        return True

    @staticmethod
    def is_python(item: pytest.Item) -> bool:
        given = getattr(getattr(item, "callspec", None), "params", {})
        backend = given.get("backend", given.get("own_backend", "vm"))
        return backend == "vm" and "tmp_path" not in item.fixturenames and "seed" not in given

    @staticmethod
    def survey(items: list[pytest.Item]) -> tuple[dict, dict]:
        """The time of each test, and the tests that read each threshold."""
        seconds, readers, read = {}, defaultdict(list), set()

        class Watched(types.ModuleType):
            def __getattribute__(self, name: str) -> object:
                read.add(name)
                return super().__getattribute__(name)

        thresholds.__class__ = Watched
        for item in items:
            read.clear()
            began = time.process_time()
            if all(report.passed for report in runtestprotocol(item, log=False)):
                seconds[item] = time.process_time() - began
                for name in list(read):
                    readers[name].append(item)
        thresholds.__class__ = types.ModuleType
        return seconds, readers

    @staticmethod
    def killer(name: str, value: float, items: list[pytest.Item], seconds: dict) -> str | None:
        reading, writing = os.pipe()
        if not (child := os.fork()):
            setattr(thresholds, name, value)
            for item in items:
                if time.process_time() > BUDGET:
                    break
                os.write(writing, f"{item.name}\n".encode())
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.5 + 10 * seconds[item])
                if any(report.failed for report in runtestprotocol(item, log=False)):
                    os._exit(1)
            os._exit(0)
        os.close(writing)
        with os.fdopen(reading) as started:
            tried = started.read().splitlines()
        return tried[-1] if os.waitpid(child, 0)[1] else None


if __name__ == "__main__":
    mutator = Mutator(sys.argv[1:] or [name for name in vars(thresholds) if name.isupper()])
    pytest.main(["-qs", "--tb=no", "-p", "no:cacheprovider", *(str(TESTS / name) for name in FILES)], plugins=[mutator])
    print(f"{len(mutator.names) - len(mutator.survivors)} of {len(mutator.names)} thresholds are held by a test")
    sys.exit(bool(mutator.survivors))
