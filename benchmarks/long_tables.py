"""The processor time that an attack table adds to a run, from its file to the summary, with a cold cache for its C.

python benchmarks/long_tables.py [ROWS ...]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from shoal.systems import Scenario

RING = {
    "duration": 40,
    "plant": {"model": "benchmark"},
    "graph": {"topology": "ring"},
    "agents": {"count": 4, "start": "0.2*i"},
}


def seconds(path, rows, noise):
    """A new phase each time makes a table that no cache holds."""
    chance = np.random.default_rng()
    times = np.arange(rows) * 40 / rows
    values = 0.001 * np.sin(times + chance.random()) + noise * chance.standard_normal(rows)
    np.savetxt(path, np.column_stack([times, values]), fmt="%.6f", delimiter=",", header="time,x", comments="")
    began = sum(os.times()[:4])
    run = Scenario.from_dict({**RING, "attack": [{"agent": 4, "file": str(path)}]}).run(backend="c")
    assert run.status == "completed", run.outcome.message
    return sum(os.times()[:4]) - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        seconds(path, 300, 0)
        for rows in map(int, sys.argv[1:] or (300, 25_000, 100_000)):
            print(f"{rows:7,} rows: smooth {seconds(path, rows, 0):.1f} s, noisy {seconds(path, rows, 1e-3):.1f} s")
