"""The time and memory that it takes to derive and compile four benchmark plants of a high order, with a cold cache.

    python benchmarks/designs/high_order.py [--order 7] [--design filtered] [--backend auto]

The time is that of the processor, the C compiler's included.
"""

import argparse
import os
import resource
import tempfile

import networkx as nx

from shoal.systems import Agent, Control, Fleet, benchmark_plant, compile_fleet, derive


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--order", type=int, default=7)
    parser.add_argument("--design", default="filtered")
    parser.add_argument("--backend", default="auto")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as cache:
        os.environ["SHOAL_CACHE"] = cache
        agents = [Agent(benchmark_plant(args.order), start) for start in (0.4, -0.3, 0.1, -0.2)]
        fleet = Fleet(nx.cycle_graph(4), agents, Control(args.design))
        compiled = compile_fleet(fleet, args.backend)
    usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(usage.ru_utime + usage.ru_stime for usage in usages)
    megabytes = max(usage.ru_maxrss for usage in usages) / 1024
    instructions = derive(fleet).law.n_instructions()
    print(
        f"{instructions:,} instructions, built for {compiled.model.backend!r} in {seconds:.1f} s and {megabytes:.0f} MB"
    )


if __name__ == "__main__":
    main()
