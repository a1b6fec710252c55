"""The cost of one step of an exported controller and decision layer, and of a whole exported fleet.

python benchmarks/step_cost.py
"""

import os
import resource
import subprocess
import tempfile
from pathlib import Path

from shoal.systems import Scenario
from shoal.systems.export import export_agent, export_fleet

# The vehicle sways by a millimetre about its start, and its neighbours agree with it, so no step meets an event.
DRIVER = """
#include "{unit}.h"
#include <math.h>
#include <stdio.h>
#include <time.h>

int main(void) {{
    enum {{ STEPS = 100000, SAMPLES = 500 }};
    static double u[SAMPLES][{UNIT}_NU];
    const double start[] = {{0.3, 0.4, 1, 0}};
    double y[{UNIT}_NY], best = INFINITY;
    {unit}_state state;
    for (int i = 0; i < SAMPLES; i++)
        for (int k = 0; k < 4; k++) {{
            double *in = u[i], sway = 1e-3 * sin(8 * atan(1) * i / SAMPLES);
            {inputs}
        }}
    for (int round = 0; round < 5; round++) {{
        if ({unit}_init(&state, NULL)) return 1;
        const clock_t began = clock();
        for (int i = 0; i < STEPS; i++)
            if ({unit}_step(&state, u[i % SAMPLES], y)) return fputs({unit}_message(&state), stderr), 1;
        best = fmin(best, (double)(clock() - began) / CLOCKS_PER_SEC / STEPS);
    }}
    printf("%g %d\\n", best, (int)sizeof state);
    return 0;
}}
"""
INPUTS = {
    "controller": "in[CONTROLLER_U_x_0 + k] = start[k] + sway; in[CONTROLLER_U_command_0 + k] = start[k];",
    "decision": "in[DECISION_U_y_0 + k] = start[k] + sway; "
    "in[DECISION_U_neighbours_0_0 + k] = in[DECISION_U_neighbours_1_0 + k] = start[k];",
}
FILTERED = {"decision": "in[DECISION_U_r_0 + k] = start[k];"}


def timed(*command):
    """The processor seconds of a command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def step_cost(folder, unit, filtered):
    """Seconds a step, as the best mean of five rounds, and the bytes of the unit's state."""
    inputs = INPUTS[unit] + (FILTERED.get(unit, "") if filtered else "")
    source, program = folder.parent / "driver.c", folder.parent / "driver"
    source.write_text(DRIVER.format(unit=unit, UNIT=unit.upper(), inputs=inputs))
    timed(os.environ.get("CC", "cc"), "-O1", "-I", folder, source, folder / f"{unit}.o", "-o", program, "-lm")
    seconds, size = subprocess.run([program], check=True, stdout=subprocess.PIPE, text=True).stdout.split()
    return float(seconds), int(size)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("rov-filtered", "rov-secure"):
            scenario = Scenario.load(name)
            folder = export_agent(scenario, Path(scratch, name))
            timed("make", "-C", folder)
            for unit in INPUTS:
                seconds, size = step_cost(folder, unit, scenario.to_fleet().control.filtered)
                print(f"{name:13} {unit:11} {1e6 * seconds:6.2f} µs a step, {size / 1000:5.1f} kB of state")
        for name in ("rov-secure", "rov-swarm"):
            folder = export_fleet(Scenario.load(name), Path(scratch, f"{name}-fleet"))
            print(f"{name:13} make {timed('make', '-C', folder):5.2f} s, simulate {timed(folder / 'simulate'):5.2f} s")


if __name__ == "__main__":
    main()
