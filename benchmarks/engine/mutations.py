"""Does some test fail when a threshold of the engines is changed? `python benchmarks/engine/mutations.py [NAME ...]`

Each threshold is made far too large, and then far too small, in a forked process. That runs the tests of
tests/engine/test_thresholds.py which name it, until one fails or takes ten times as long as it did. They use the Python
engine. The C engine gets the same names as macros, and one of those tests holds that it reads them all.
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

TESTS = Path(__file__).resolve().parents[2] / "tests" / "engine" / "test_thresholds.py"
FACTOR = 1e6


def mutations(value: float) -> list[float]:
    if isinstance(value, int):
        return [int(value * FACTOR), min(value - 1, 1), 0]
    return [value * FACTOR, value / FACTOR] if 1e-100 < abs(value) < 1e100 else [0.0, value / FACTOR]


class Mutator:
    def __init__(self, names: list[str]) -> None:
        self.names, self.survivors = names, []

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        seconds, readers = self.survey(session.items)
        for name in self.names:
            items = sorted(
                (item for item in readers[name] if name in (item.function.__doc__ or "").split()), key=seconds.get
            )
            for value in mutations(getattr(thresholds, name)):
                if killer := self.killer(name, value, items, seconds):
                    print(f"{name} = {value:g} fails {killer}", flush=True)
                    break
            else:
                self.survivors.append(name)
                print(f"{name} SURVIVES", flush=True)
        return True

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
            else:
                print(f"{item.name} fails as it is", flush=True)
        thresholds.__class__ = types.ModuleType
        return seconds, readers

    @staticmethod
    def killer(name: str, value: float, items: list[pytest.Item], seconds: dict) -> str | None:
        reading, writing = os.pipe()
        if not (child := os.fork()):
            setattr(thresholds, name, value)
            for item in items:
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
    pytest.main(["-qs", "--tb=no", "-Wignore", "-p", "no:cacheprovider", str(TESTS)], plugins=[mutator])
    print(f"{len(mutator.names) - len(mutator.survivors)} of {len(mutator.names)} thresholds are held by a test")
    sys.exit(bool(mutator.survivors))
