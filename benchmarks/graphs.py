"""The processor time of `connectivity` on graphs of growing size: OPENBLAS_NUM_THREADS=1 python benchmarks/graphs.py"""

import time

from shoal.graphs import connectivity, topology

CASES = [
    *(("random-regular", agents, {}) for agents in (1000, 10_000)),
    *(("ring", agents, {}) for agents in (1000, 10_000)),
    ("erdos-renyi", 1000, {"probability": 0.3}),
]

if __name__ == "__main__":
    for name, agents, options in CASES:
        graph = topology(name, agents, **options)
        start = time.process_time()
        found = connectivity(graph)
        print(f"{name:15} {agents:6} agents {time.process_time() - start:6.2f} s  {found}")
