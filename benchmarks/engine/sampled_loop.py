"""A 1 kHz sampled loop of five blocks: `simulate` on "c" against the same model as an exported program.

Both run 10 s at the default tolerances and give 501 rows. Times are the least CPU time of five runs.
"""

import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

from shoal.blocks import signal
from shoal.compile import compile_diagram
from shoal.graphs import Diagram

STOP, PERIOD, GAIN = 10.0, 1e-3, 4.0
MOST_RATIO = 3.0


def loop() -> Diagram:
    diagram = Diagram()
    diagram.add("reference", signal.Constant(1.0))
    diagram.add("error", signal.Feedback())
    diagram.add("gain", signal.Gain(GAIN))
    diagram.add("hold", signal.ZeroOrderHold(PERIOD))
    diagram.add("plant", signal.FirstOrder(1.0, 1.0))
    for source, target in [
        ("reference.y", "error.u1"),
        ("plant.y", "error.u2"),
        ("error.y", "gain.u"),
        ("gain.y", "hold.u"),
        ("hold.y", "plant.u"),
    ]:
        diagram.connect(source, target)
    return diagram


def exact(t: np.ndarray) -> np.ndarray:
    """At the sampling instants the loop is a linear recurrence."""
    factor = np.exp(-PERIOD) - GAIN * (1 - np.exp(-PERIOD))
    return GAIN / (1 + GAIN) * (1 - factor ** np.round(t / PERIOD))


def children_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> int:
    model = compile_diagram(loop(), "c")
    seconds: dict[str, list[float]] = {"c": [], "c, bdf": [], "exported": []}
    errors = {}
    with tempfile.TemporaryDirectory() as folder:
        model.export_c(folder, outputs=["plant.y"], stop=STOP)
        subprocess.run(["make", "-s", "-C", folder], check=True)
        for _ in range(5):
            for label, method in (("c", "auto"), ("c, bdf", "bdf")):
                began = time.process_time()
                result = model.simulate(STOP, method=method)
                errors[label] = np.abs(result["plant.y"] - exact(result.t)).max()
                seconds[label].append(time.process_time() - began)
            began = children_time()
            printed = subprocess.run([f"{folder}/simulate"], capture_output=True, text=True, check=True).stdout
            seconds["exported"].append(children_time() - began)
            t, y = np.loadtxt(printed.splitlines()[1:], delimiter=",").T
            errors["exported"] = np.abs(y - exact(t)).max()
    for label, times in seconds.items():
        ratio = min(times) / min(seconds["exported"])
        print(f"{label:9} {min(times):.4f} s, {ratio:.2f} times the exported program, error {errors[label]:.1e}")
    return int(min(seconds["c"]) > MOST_RATIO * min(seconds["exported"]))


if __name__ == "__main__":
    sys.exit(main())
