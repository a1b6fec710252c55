"""Seeded random strict-feedback plants, as scenarios of one agent that must go from its start to a target.

Each φ_i is one of x_a, sin x_a, x_a x_b, x_a², x_a³ and x_b cos x_a, with a and b up to i, and has an unknown of its
own. |θ_i| is log-uniform from 0.3 to 50, of either sign. The start and the target are uniform within ±1.
"""

import numpy as np

FORMS = ("x{a}", "sin(x{a})", "x{a}*x{b}", "x{a}^2", "x{a}^3", "x{b}*cos(x{a})")
DURATION = 100.0


def draw(order, number, seed=0):
    """The tables of one scenario, and its target."""
    random = np.random.default_rng([seed, order, number])
    phi = []
    for stage in range(order):
        a, b = random.integers(1, stage + 2, size=2)
        row = [0] * order
        row[stage] = FORMS[random.integers(len(FORMS))].format(a=a, b=b)
        phi.append([row])
    theta = random.choice([-1, 1], order) * np.exp(random.uniform(np.log(0.3), np.log(50), order))
    start, target = random.uniform(-1, 1, 2).tolist()
    plant = {"model": "strict-feedback", "phi": phi, "theta": theta.tolist()}
    agent = {"start": start, "cost": f"(s - ({target!r}))^2"}
    return {"duration": DURATION, "plant": plant, "agent": [agent]}, target
