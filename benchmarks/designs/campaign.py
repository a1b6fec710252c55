"""How often each design brings a random plant to its target, on default gains and on tuned ones.

    python benchmarks/designs/campaign.py [--plants 50] [--seed 0] [--workers N]

A plant arrives if it is within 1e-3 of its target after 100 s, and never left its funnel. A run that needs more than
10,000 solver steps counts as a crawl, and has not arrived. Where the robust design fails on default gains, `tune`
has 36 runs to find others, and those are held to the same test. The exit status is 1 if fewer than 95% of orders 1
and 2 arrive on default gains, or fewer than 90% of order 3 on default or tuned ones.
"""

import argparse
import sys
import warnings
from collections import Counter

from random_plants import draw

from shoal.base.pools import Workers
from shoal.systems import Scenario
from shoal.systems.tuner import tune

ORDERS = (1, 2, 3)
CLOSE = 1e-3
STEPS = 10_000
TRIALS = 36


def verdict(scenario, target):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        run = scenario.run(backend="vm")
    if run.outcome.alarms:
        return "wall"
    if run.status != "completed":
        return run.outcome.ending
    return "arrived" if abs(run.positions[-1, 0, 0] - target) < CLOSE else "slow"


def trial(order, number, seed):
    """What came of one plant, by column of the table."""
    tables, target = draw(order, number, seed)
    filtered = Scenario.from_dict({**tables, "solver": {"max_steps": STEPS}})
    robust = filtered.override({"control.design": "robust"})
    found = {"filtered": verdict(filtered, target), "robust": verdict(robust, target)}
    found["robust, tuned"] = found["robust"]
    if found["robust"] != "arrived":
        found["robust, tuned"] = verdict(tune(robust, trials=TRIALS, seconds=3600, workers=0).scenario, target)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plants", type=int, default=50, help="at each order")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()

    arrived = Counter()
    tasks = [(order, number, args.seed) for order in ORDERS for number in range(args.plants)]
    with Workers(lambda task: trial(*task), args.workers) as pool:
        for index, found in pool.each(tasks):
            order, number, _ = tasks[index]
            arrived.update((column, order) for column, ending in found.items() if ending == "arrived")
            if found["robust"] != "arrived":
                print(f"order {order}, plant {number}: {found}", flush=True)

    print(f"\n| of {args.plants} | " + " | ".join(f"n = {order}" for order in ORDERS) + " |\n|---|---|---|---|")
    for column in ("filtered", "robust", "robust, tuned"):
        print(f"| {column} | " + " | ".join(str(arrived[column, order]) for order in ORDERS) + " |")
    low_orders_arrive = all(arrived["robust", order] >= 0.95 * args.plants for order in (1, 2))
    return 0 if low_orders_arrive and arrived["robust, tuned", 3] >= 0.9 * args.plants else 1


if __name__ == "__main__":
    sys.exit(main())
