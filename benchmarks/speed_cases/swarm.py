"""The scenario rov-swarm with one vehicle in a hundred attacked, from its file to its summary.

`solve` returns the survivors' distance from the optimum of a central solve, the missed attacks and the false alarms.
An attack that never began is not missed.
"""

import numpy as np


def reference(size):
    return np.zeros(3)


def _swarm(changes):
    from shoal.systems import Scenario, compile_fleet

    def build(size, tolerance):
        sized = {"agents.count": size, "attack.agent.random": size // 100}
        scenario = Scenario.load("rov-swarm", sized | changes(size))
        compiled = compile_fleet(scenario.to_fleet())

        def solve():
            summary = compiled.simulate(scenario.duration, output_step=scenario.output_step, rtol=tolerance).summary
            distance = max(part["error"] for part in summary["parts"])
            return np.array([distance, len(summary["undetected"]), len(summary["false_alarms"])])

        return solve

    return build


def shoal():
    """One attack a second from 20 s on, as in the file. Of 10,000 vehicles' 100, the run ends before the last 40."""
    return _swarm(lambda size: {})


def shoal_close():
    """All attacks begin between 20 and 30 s, whatever the size."""
    return _swarm(lambda size: {"attack.stagger": 1000 / size})
