"""Time Shoal against hand-written code and its peers: `make bench`, or `python benchmarks/speed.py [CASE ...]`.

Every measurement has a process of its own. Its first solution is held against an independent one, and no time is
reported for a contender that misses the case's accuracy. Imports are not timed. "Cold" is with an empty cache of
compiled C, and "warm" a later process with the cache that that one left. `--tune` tries each contender's options and
tolerances, which is how those in ROWS were chosen.
"""

import argparse
import importlib
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "dfd7b68"
EARLIER = " 0.1"
"""Ends the name of a contender that runs on the first release."""
LATE_IMPORTS = ("networkx", "scipy.sparse.csgraph")
MOST_ROUNDS = 7
ENOUGH_SECONDS = 20
VERDICTS_ALONE = 0.5
"""Less than one missed attack or false alarm. The largest swarm has not settled by its end, whatever the solver."""

# Case, size, largest error allowed, and for each contender the loosest tolerance that meets it: see `tune`.
ROWS = [
    ("fleet", 4, 1e-6, {"shoal": 2e-7, "casadi_flat": 1e-6}),
    ("fleet", 64, 1e-6, {"shoal": 5e-7, "casadi_flat": 1e-6, "casadi_mapped": 1e-6}),
    ("fleet", 256, 1e-6, {"shoal": 1e-6, "casadi_flat": 1e-6, "casadi_mapped": 1e-6}),
    ("swarm", 1000, 1e-3, {"shoal": 1e-8, "shoal 0.1": 1e-8}),
    ("swarm", 10000, VERDICTS_ALONE, {"shoal": 1e-8, "shoal_close": 1e-8}),
    ("ring", 256, 1e-5, {"shoal": 1e-7, "numpy": 1e-6, "diffrax": 1e-7, "numba": 1e-7}),
    ("ring", 256, 1e-5, {"rumoca": 1e-6, "python_control": 1e-6, "pathsim": 1e-5}),
    ("ring", 4096, 1e-5, {"shoal": 1e-7, "numpy": 2e-6, "diffrax": 1e-7, "numba": 1e-7}),
    ("ladder", 1000, 1e-6, {"shoal": 1e-6, "casadi": 2e-7, "rumoca": 1e-6}),
    ("ladder", 10000, 1e-6, {"shoal": 1e-6, "shoal 0.1": 1e-7, "casadi": 5e-8}),
    ("commands", 1, 0, {"shoal_demo": 0, "shoal_demo 0.1": 0, "shoal_import": 0, "casadi_import": 0}),
]


@dataclass(frozen=True)
class Trial:
    case: str
    size: int
    contender: str
    tolerance: float
    allowed: float
    reference: str
    way: str | None = None

    @property
    def is_cached(self):
        return self.contender.startswith("shoal")


def case_named(case):
    return importlib.import_module(f"speed_cases.{case}")


def peak_memory():
    """In MB, on Linux. getrusage would count what the parent held when it forked."""
    status = Path("/proc/self/status")
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024 if status.exists() else float("nan")


def measure(trial):
    """In the child process."""
    contender = getattr(case_named(trial.case), trial.contender.removesuffix(EARLIER))
    # Shoal imports these when it first builds a model, which is no more to be timed than any other import.
    if trial.is_cached:
        for module in LATE_IMPORTS:
            importlib.import_module(module)
    try:
        build = contender(trial.way) if trial.way else contender()
    except ImportError as error:
        return {"skipped": f"{error.name} is not installed"}
    began = perf_counter()
    solve = build(trial.size, trial.tolerance)
    built = perf_counter()
    solution = solve()
    solved = perf_counter()
    memory = peak_memory()
    error = float(np.abs(solution - np.load(trial.reference)).max())
    if not error <= trial.allowed:
        return {"skipped": f"its error is {error:.1e}"}
    solves = [solved - built]
    while sum(solves) < 0.5 and len(solves) < 21:
        again = perf_counter()
        solve()
        solves.append(perf_counter() - again)
    return {"build": built - began, "total": solved - began, "solve": median(solves), "error": error, "memory": memory}


def first_release(folder):
    """A folder in which `shoal` is the first release, from this repository's history."""
    package = Path(folder, "release", "shoal")
    if not package.exists():
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "archive", "-o", archive, FIRST_RELEASE], cwd=ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(package, filter="data")
        # As a namespace it would lose to the installed package, wherever it stood on the path.
        (package / "__init__.py").touch()
    return str(package.parent)


def child(trial, cache):
    command = [sys.executable, __file__, "--measure", json.dumps(asdict(trial))]
    environment = {**os.environ, "SHOAL_CACHE": cache, "OPENBLAS_NUM_THREADS": "1"}
    if trial.contender.endswith(EARLIER):
        environment["PYTHONPATH"] = first_release(Path(trial.reference).parent)
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def contest(trials):
    """The cells of each trial's row. They take turns, so that a machine whose speed drifts treats all alike."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {trial: str(Path(folder, f"cache{number}")) for number, trial in enumerate(trials)}
        cold = {trial: child(trial, caches[trial]) for trial in trials}
        warm = {trial: [] for trial in trials if "skipped" not in cold[trial]}
        for _ in range(MOST_ROUNDS):
            for trial, runs in warm.items():
                if sum(run["total"] for run in runs) < ENOUGH_SECONDS:
                    runs.append(child(trial, caches[trial]))
    return [cells(cold[trial], warm.get(trial), trial.is_cached) for trial in trials]


def cells(cold, warm, is_cached):
    if "skipped" in cold:
        return f"not timed: {cold['skipped']} | | | | |"
    figures = {key: median(run[key] for run in warm) for key in cold}
    figures["cold"] = cold["build"] if is_cached else figures["build"]
    return "{error:.0e} | {cold:.3g} | {build:.3g} | {solve:.3g} | {total:.3g} | {memory:.0f}".format(**figures)


def tolerances_around(tolerance):
    """Those of 1, 2 or 5 times a power of ten that are within a factor of ten, the loosest first."""
    every = (float(f"{digit}e-{power}") for power in range(1, 16) for digit in (5, 2, 1))
    return [each for each in every if abs(np.log10(each / tolerance)) < 1.01]


def tune(trial):
    """For each of a contender's options, the loosest tolerance that is accurate enough, and its times."""
    has_ways = trial.contender.startswith("casadi_")
    for way in getattr(case_named(trial.case), "WAYS", [None]) if has_ways else [None]:
        with tempfile.TemporaryDirectory() as cache:
            for tolerance in tolerances_around(trial.tolerance):
                figures = child(replace(trial, tolerance=tolerance, way=way), cache)
                if "skipped" not in figures:
                    break
        print(trial.case, trial.size, trial.contender, way or "", f"{tolerance:.0e}", figures, flush=True)


def rows(options, folder):
    """The trials of each of ROWS that the options ask for."""
    for case, size, allowed, contenders in ROWS:
        if case not in (options.cases or [case]) or size not in (options.size or [size]):
            continue
        reference = Path(folder, f"{case}{size}.npy")
        if not reference.exists():
            np.save(reference, case_named(case).reference(size))
        chosen = [contender for contender in contenders if contender in (options.only or [contender])]
        yield [Trial(case, size, name, contenders[name], allowed, str(reference)) for name in chosen]


def main():
    reader = argparse.ArgumentParser(description=__doc__)
    reader.add_argument("cases", nargs="*", metavar="CASE")
    reader.add_argument("--size", type=int, action="append", help="this size alone")
    reader.add_argument("--only", action="append", metavar="CONTENDER", help="this contender alone")
    reader.add_argument("--tune", action="store_true", help="try options and tolerances")
    reader.add_argument("--measure", help=argparse.SUPPRESS)
    options = reader.parse_args()
    if options.measure:
        print(json.dumps(measure(Trial(**json.loads(options.measure)))))
        return
    if not options.tune:
        print("| case | size | contender | error | build, cold (s) | build, warm (s) | solve (s) | in all (s) | MB |")
        print("|---|--:|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for trials in rows(options, folder):
            if options.tune:
                for trial in trials:
                    tune(trial)
                continue
            for trial, figures in zip(trials, contest(trials), strict=True):
                print(f"| {trial.case} | {trial.size:,} | {trial.contender} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
