"""Time Shoal against hand-written code and its peers: `make bench`, or `python benchmarks/speed.py [CASE ...]`.

Every measurement has a process of its own. Its first solution is held against an independent one, and no time is
reported for a contender that misses the case's accuracy. Imports are not timed. "Cold" is with an empty cache of
compiled C, and "warm" the next process with the cache that that one left.
"""

import importlib
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

# Case, size, largest error allowed, and for each contender the loosest power of ten that meets it.
ROWS = [
    ("fleet", 4, 1e-7, {"shoal": 1e-8, "casadi": 1e-8}),
    ("fleet", 64, 1e-6, {"shoal": 1e-8, "casadi": 1e-8}),
    ("swarm", 100, 1e-3, {"shoal": 1e-8}),
    ("swarm", 1000, 1e-3, {"shoal": 1e-8}),
    ("ring", 256, 1e-5, {"shoal": 1e-7, "numpy": 1e-6, "rumoca": 1e-6, "python_control": 1e-6, "pathsim": 1e-5}),
    ("ladder", 1000, 1e-6, {"shoal": 1e-7, "casadi": 1e-7, "rumoca": 1e-6}),
    ("ladder", 10000, 1e-6, {"shoal": 1e-7, "casadi": 1e-8}),
]

# What is compared, and the bound on the first time over the second. A time is (case, size, contender, column).
RATIOS = [
    (
        "64 vehicles: flat CasADi / Shoal, solve",
        ("fleet", 64, "casadi", "solve"),
        ("fleet", 64, "shoal", "solve"),
        ">=",
        10,
    ),
    (
        "4 vehicles: flat CasADi / Shoal, solve",
        ("fleet", 4, "casadi", "solve"),
        ("fleet", 4, "shoal", "solve"),
        ">=",
        1,
    ),
    (
        "1,000 / 100 vehicles, file to summary, cold",
        ("swarm", 1000, "shoal", "cold"),
        ("swarm", 100, "shoal", "cold"),
        "<=",
        15,
    ),
    (
        "1,000 / 100 vehicles, file to summary, warm",
        ("swarm", 1000, "shoal", "warm"),
        ("swarm", 100, "shoal", "warm"),
        "<=",
        15,
    ),
    ("ring: NumPy / Shoal, solve", ("ring", 256, "numpy", "solve"), ("ring", 256, "shoal", "solve"), ">=", 1),
    *(
        (
            f"ring: {peer} / Shoal, build and solve, cold",
            ("ring", 256, peer, "cold"),
            ("ring", 256, "shoal", "cold"),
            ">=",
            1,
        )
        for peer in ("rumoca", "pathsim", "python_control")
    ),
    (
        "ladder: Rumoca / Shoal, build and solve, cold",
        ("ladder", 1000, "rumoca", "cold"),
        ("ladder", 1000, "shoal", "cold"),
        ">=",
        20,
    ),
    (
        "ladder: 10,000 / 1,000, build and solve, warm",
        ("ladder", 10000, "shoal", "warm"),
        ("ladder", 1000, "shoal", "warm"),
        "<=",
        15,
    ),
]


def peak_memory():
    """In MB, on Linux. getrusage would count what the parent held when it forked."""
    status = Path("/proc/self/status")
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024 if status.exists() else float("nan")


def measure(case, contender, size, tolerance, allowed, reference):
    """In the child process."""
    try:
        build = getattr(importlib.import_module(f"speed_cases.{case}"), contender)()
    except ImportError as error:
        return {"skipped": f"{error.name} is not installed"}
    began = perf_counter()
    solve = build(int(size), float(tolerance))
    built = perf_counter()
    solution = solve()
    first, error = perf_counter() - built, float(np.abs(solution - np.load(reference)).max())
    if not error <= float(allowed):
        return {"skipped": f"its error is {error:.1e}"}
    memory = peak_memory()
    solves = [first]
    while sum(solves) < 1 and len(solves) < 21:
        again = perf_counter()
        solve()
        solves.append(perf_counter() - again)
    return {
        "build": built - began,
        "total": built - began + first,
        "solve": median(solves),
        "error": error,
        "memory": memory,
    }


def child(cache, *arguments):
    command = [sys.executable, __file__, "--measure", *map(str, arguments)]
    environment = {**os.environ, "SHOAL_CACHE": cache, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def contest(*arguments):
    """The medians of up to five rounds, each a cold process and, for Shoal, a warm one."""
    cold, warm = [], []
    while len(cold) < 5 and sum(run["total"] for run in cold) < 5:
        with tempfile.TemporaryDirectory() as cache:
            cold.append(child(cache, *arguments))
            if "skipped" in cold[-1]:
                return cold[-1]
            warm.append(child(cache, *arguments) if arguments[1] == "shoal" else cold[-1])
    figures = {key: median(run[key] for run in cold) for key in cold[0]}
    return {
        **figures,
        "cold": figures["total"],
        "warm": median(r["total"] for r in warm),
        "rebuild": median(r["build"] for r in warm),
    }


def main(cases):
    found = {}
    print("| case | size | contender | error | build, cold (s) | build, warm (s) | solve (s) | peak memory (MB) |")
    print("|---|--:|---|--:|--:|--:|--:|--:|")
    for case, size, allowed, contenders in ROWS:
        if cases and case not in cases:
            continue
        with tempfile.TemporaryDirectory() as folder:
            reference = Path(folder, "reference.npy")
            np.save(reference, importlib.import_module(f"speed_cases.{case}").reference(size))
            for contender, tolerance in contenders.items():
                row = contest(case, contender, size, tolerance, allowed, reference)
                cells = (
                    f"not timed: {row['skipped']} | | | |"
                    if "skipped" in row
                    else "{error:.0e} | {build:.3g} | {rebuild:.3g} | {solve:.3g} | {memory:.0f}".format(**row)
                )
                print(f"| {case} | {size:,} | {contender} | {cells} |", flush=True)
                found.update({(case, size, contender, column): value for column, value in row.items()})
    print("\n| ratio | measured | aim | |\n|---|--:|--:|---|")
    for label, top, bottom, sense, bound in RATIOS:
        if top in found and bottom in found:
            ratio = found[top] / found[bottom]
            met = ratio >= bound if sense == ">=" else ratio <= bound
            print(f"| {label} | {ratio:.3g} | {sense} {bound} | {'met' if met else 'missed'} |")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        main(sys.argv[1:])
