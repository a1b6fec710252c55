"""The scenario rov-swarm with one vehicle in a hundred attacked, from its file to its summary.

`solve` returns the survivors' distance from the optimum of a central solve, the missed attacks and the false alarms.
"""

import numpy as np


def reference(size):
    return np.zeros(3)


def shoal():
    from shoal.systems import Scenario, compile_fleet

    def build(size, tolerance):
        scenario = Scenario.load("rov-swarm", {"agents.count": size, "attack.agent.random": size // 100})
        compiled = compile_fleet(scenario.to_fleet())

        def solve():
            summary = compiled.simulate(scenario.duration, output_step=scenario.output_step, rtol=tolerance).summary
            distance = max(part["error"] for part in summary["parts"])
            return np.array([distance, len(summary["undetected"]), len(summary["false_alarms"])])

        return solve

    return build
