"""What a user waits for at the prompt. Each `solve` is a process of its own, and returns its exit status."""

import subprocess
import sys
import tempfile

import numpy as np


def reference(size):
    return np.zeros(1)


def _python(*words):
    def solve():
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run([sys.executable, *words], cwd=folder, stdout=subprocess.DEVNULL, check=False)
        return np.array([done.returncode])

    return lambda size, tolerance: solve


def shoal_demo():
    return _python("-m", "shoal.cli", "run", "rov-secure", "--out", "results")


def shoal_import():
    return _python("-c", "import shoal.compile")


def casadi_import():
    return _python("-c", "import casadi")
