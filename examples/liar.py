"""One of six agents lies, on links that are sampled, late and lossy. The clipped optimiser bounds the harm."""

import numpy as np

from shoal.report import plot
from shoal.systems import Scenario

# The scenario has agent 6 claim to be at 1000 from t = 20 s on. Here a fifth of all packets is lost as well.
links = {"link.period": 0.2, "link.delay": 0.05, "link.loss": 0.2}
run = Scenario.load("liar", {**links, "duration": 60.0}).run()
print(run)
plot(run, "position", agents=[1, 2, 3, 4, 5], file="liar.png", width=6)

honest = run.positions[-1, :5, 0]
optimum = np.mean([0.0, 0.2, 0.4, 0.6, 0.8])
print(f"The honest agents end {honest.mean() - optimum:.2f} from their optimum, however large the lie.")

# Each of the liar's five edges pulls with at most cap = 1, against five costs of curvature 2.
np.testing.assert_allclose(honest, optimum + 5 * 1.0 / (5 * 2), rtol=0, atol=2e-3)
