"""What links of 10 Hz with delay and loss cost a fleet of 100 vehicles, against perfect links.

    python benchmarks/network/links.py [--vehicles 100] [--duration 80]

Times are processor seconds, with the build. Each fleet is built twice and the second is timed, so that neither pays
for the imports or for the C compiler. The exit status is 1 if the ratio is above 5.
"""

import argparse
import sys
import time
from dataclasses import replace

import networkx as nx
import numpy as np

from shoal.systems import Agent, Fleet, Link, compile_fleet, vehicle

MOST = 5.0


def timed(fleet, duration):
    compile_fleet(fleet, "c").simulate(0.01)
    began = time.process_time()
    compiled = compile_fleet(replace(fleet), "c")
    built = time.process_time()
    run = compiled.simulate(duration)
    assert (run.status, run.summary["alarms"]) == ("completed", [])
    return built - began, time.process_time() - built


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--vehicles", type=int, default=100)
    parser.add_argument("--duration", type=float, default=80.0)
    options = parser.parse_args()
    starts = np.random.default_rng(0).uniform(-1, 1, (options.vehicles, 4))
    fleet = Fleet(nx.cycle_graph(options.vehicles), [Agent(vehicle(), start) for start in starts])
    totals = []
    for name, link in {"perfect": None, "10 Hz": Link(period=0.1, delay=0.05, loss=0.2)}.items():
        build, run = timed(replace(fleet, link=link), options.duration)
        totals.append(build + run)
        print(f"{name}: build {build:.2f} s, run {run:.2f} s")
    print(f"ratio: {totals[1] / totals[0]:.2f}")
    return int(totals[1] > MOST * totals[0])


if __name__ == "__main__":
    sys.exit(main())
