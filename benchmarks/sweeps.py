"""Run one sweep of 200 fleets in four ways, and check that the tables are equal: python benchmarks/sweeps.py

Needs the dask extra and a POSIX system. The cluster listens on the loopback address only.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from distributed import LocalCluster

SWEEP = [
    *(str(Path(sys.executable).with_name("shoal")), "sweep", "rov-filtered", "--no-plot", "--draws", "20"),
    *("--vary", "control.funnel.floor=geomspace(0.01,0.5,10)", "attack.start=uniform(20,40)"),
]


def sweep(folder, *options, halfway=None):
    """Run the command, and call `halfway` with its process once 100 members have ended."""
    process = subprocess.Popen([*SWEEP, "--out", str(folder), *options], stdout=subprocess.DEVNULL)
    journal = folder / "members.jsonl"
    while halfway and not (journal.exists() and journal.read_bytes().count(b"\n") >= 100):
        if process.poll() is not None:
            raise SystemExit("The sweep ended before it was half done.")
        time.sleep(0.02)
    if halfway:
        halfway(process)
    process.wait()


def killed_and_resumed(folder):
    sweep(folder, halfway=lambda process: process.kill())
    sweep(folder)


def on_dask(folder):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    options = ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    with ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, protocol="tcp", **local))
        for _ in range(2):
            home = stack.enter_context(tempfile.TemporaryDirectory())
            worker = subprocess.Popen(
                [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options],
                cwd=home,
                env={**os.environ, **dict.fromkeys(("HOME", "XDG_CACHE_HOME", "TMPDIR", "SHOAL_CACHE"), home)},
                stderr=subprocess.DEVNULL,
            )
            stack.callback(worker.wait)
            stack.callback(worker.kill)
        cluster.wait_for_workers(2, timeout=60)
        sweep(folder, "--scheduler", cluster.scheduler_address, halfway=lambda _: worker.kill())


WAYS = {
    "serially": lambda folder: sweep(folder, "--workers", "0"),
    "on all cores": sweep,
    "killed halfway and resumed": killed_and_resumed,
    "on Dask, one of two workers killed halfway": on_dask,
}

if __name__ == "__main__":
    tables = set()
    for name, way in WAYS.items():
        with tempfile.TemporaryDirectory() as scratch:
            start = time.perf_counter()
            way(Path(scratch))
            table = Path(scratch, "table.csv").read_text()
            print(f"{name:45} {time.perf_counter() - start:6.1f} s  {table.count(',completed,')} completed", flush=True)
            tables.add(table)
    if len(tables) > 1:
        raise SystemExit("The tables differ.")
    print("The four tables are equal, byte for byte.")
