"""How far are the rate kernels from what one core can do? `python benchmarks/engine/peak.py [CASE SIZE ...]`

The peak is measured: independent additions and multiplications in full lanes, from registers. Shoal fuses none of
them, so that C rounds as the virtual machine does; the peak of fused multiply-adds is shown beside it. A kernel's
operations are its distinct arithmetic instructions, with a division or a sine counted as one. Each time is the
best of many.
"""

import ctypes
import importlib
import sys
from pathlib import Path
from time import perf_counter
from unittest import mock

import casadi as ca
import numpy as np

import shoal.compile
from shoal.compile.engine.binding import CRunner
from shoal.compile.engine.lanes.machine import vector_unit
from shoal.compile.engine.lanes.printing import prelude
from shoal.compile.engine.layout import ctype
from shoal.compile.runtime.point import bare_vector
from shoal.compile.runtime.runner import Job
from shoal.compile.runtime.settings import Settings
from shoal.compile.toolchain.cache import load_libraries

CASES = ["fleet", "64", "fleet", "256", "ring", "256", "ring", "4096"]
TRIES = 300
CHAINS = 12
"""Enough independent results to hide the latency of each, and few enough for sixteen registers."""
MOVES = (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST)

LOOPS = """
#define CHAINS_OF(STEP) for (int k = 0; k < count; k++) _Pragma("GCC unroll 16") for (int j = 0; j < CHAINS; j++) STEP
#define LOOP(name, STEP)                                     \\
    double name(int count, double one) {                     \\
        Lanes x[CHAINS], by = ALL(one), sum = by;            \\
        for (int j = 0; j < CHAINS; j++) x[j] = by + (double)j; \\
        CHAINS_OF(STEP);                                     \\
        for (int j = 0; j < CHAINS; j++) sum += x[j];        \\
        return sum[0];                                       \\
    }
LOOP(apart, x[j] = j % 2 ? x[j] + by : x[j] * by)
__attribute__((optimize("fp-contract=fast"))) LOOP(fused, x[j] = x[j] * by + by)

typedef void (*Kernel)(const void *batch, const double *vector, double *out, double *work);
void repeat(int count, const Kernel *batch, const double *vector, double *out, double *work) {
    while (count--) (*batch)(batch, vector, out, work);
}
"""


def best_seconds(call):
    times = []
    for _ in range(TRIES):
        began = perf_counter()
        call()
        times.append(perf_counter() - began)
    return min(times)


def peak(loop, operations_a_step):
    count = 20_000
    seconds = best_seconds(lambda: loop(count, ctypes.c_double(1.0)))
    return count * CHAINS * vector_unit().lanes * operations_a_step / seconds


def model_of(case, size):
    """The model that a case of speed.py compiles."""
    made = []

    def compile_diagram(diagram, usual=shoal.compile.compile_diagram):
        made.append(usual(diagram, "c"))

    with mock.patch.object(shoal.compile, "compile_diagram", compile_diagram):
        importlib.import_module(f"speed_cases.{case}").shoal()(size, 1e-7)
    return made[0]


def kernel_figures(model, loops):
    """For each batch of the rates: its shape, its operations, and its seconds, at the initial values."""
    plans, routine = model._plans, model._compiled.model.equations
    runner = CRunner(Job(plans, bare_vector(plans, {}), Settings(1.0), np.zeros(0)), model._compiled)
    runner.meets_starts()
    arrays = [ctypes.c_void_p(address) for address in (runner._engine.v, runner._host.rk[0], runner._engine.work)]
    for k, (function, gather, scatter) in enumerate(model._compiled.arrangement.rates):
        x = function.made.sx_in(0)
        shared = ca.Function("shared", [x], [ca.cse(function.made.call([x], True, False)[0])])
        operations = sum(shared.instruction_id(j) not in MOVES for j in range(shared.n_instructions()))
        batch = ctypes.c_void_p(routine.batches + k * ctypes.sizeof(ctype("Batch")))
        count = 1 + 1_000_000 // (len(gather) * function.n_instructions())
        seconds = best_seconds(lambda count=count, batch=batch: loops.repeat(count, batch, *arrays)) / count
        yield f"{gather.shape[1]} in, {scatter.shape[1]} out", operations * len(gather), seconds


def main(cases):
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    unit = vector_unit()
    (loops,) = load_libraries([(f"{prelude(unit)}#define CHAINS {CHAINS}\n{LOOPS}", f"-O2 {unit.flags}")])
    most = peak(loops.apart, 1)
    print(f"One core, {unit.lanes} lanes: {most / 1e9:.1f} G operations/s; fused {peak(loops.fused, 2) / 1e9:.1f}.\n")
    print("| case | kernel | operations | µs | G operations/s | of the peak |\n|---|---|--:|--:|--:|--:|")
    for case, size in zip(cases[::2], cases[1::2], strict=True):
        rows = list(kernel_figures(model_of(case, int(size)), loops))
        if len(rows) > 1:
            rows.append(("all", sum(row[1] for row in rows), sum(row[2] for row in rows)))
        for kernel, operations, seconds in rows:
            rate = operations / seconds
            cells = f"{operations:,} | {seconds * 1e6:.2f} | {rate / 1e9:.1f} | {rate / most:.0%}"
            print(f"| {case} {size} | {kernel} | {cells} |")


if __name__ == "__main__":
    with mock.patch.dict("os.environ", SHOAL_THREADS="1"):
        main(sys.argv[1:] or CASES)
