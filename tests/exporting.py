"""Build exported C as a user would, run it, and the small models that the export tests share."""

import csv
import io
import os
import shutil
import subprocess
from typing import NamedTuple

import casadi as ca
import numpy as np
import pytest
from netlists import circuit
from support import block

from shoal.blocks import Eq, Parameter, Set, Variable, When, der
from shoal.blocks import electrical as e
from shoal.compile import compile_diagram

needs_make = pytest.mark.skipif(not (shutil.which("make") and shutil.which("cc")), reason="needs make and cc")

QUICK = "-O0 -Wextra -pedantic"
SANITIZED = "-O0 -fsanitize=address,undefined -fno-sanitize-recover=all"
FALL = np.sqrt(2 / 9.81)


def make(folder, flags=QUICK):
    """Builds with the export's Makefile, which must not say a word. None leaves its own flags."""
    # An outer make would pass its own options down.
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS", "CFLAGS"))}
    command = ["make", "-s", "-C", folder, *([f"CFLAGS={flags}"] if flags else [])]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    return folder


class Printed(NamedTuple):
    status: int
    header: list
    rows: np.ndarray
    errors: str

    def __call__(self, column):
        return self.rows[:, self.header.index(column)]

    def events(self, name):
        lines = [line.split(" ", 1) for line in self.errors.splitlines()]
        return [float(time) for time, event in lines if event == name]


def simulate(folder, *words):
    # The program allocates nothing, and the leak checker does not work in every container.
    environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run([folder / "simulate", *map(str, words)], capture_output=True, timeout=100, env=environment)
    header, *rows = list(csv.reader(io.StringIO(done.stdout.decode(), newline=""))) or [[]]
    return Printed(done.returncode, header, np.array(rows, dtype=float), done.stderr.decode())


def compiled(diagram, **options):
    return compile_diagram(diagram, backend="vm", **options)


def run_c(folder, diagram, *words, flags=QUICK, **options):
    return simulate(make(compiled(diagram).export_c(folder, **options), flags), "--events", *words)


def drive(folder, headers, body, objects=None, flags=()):
    """Links a main function with what make built, and gives the numbers that it prints with SAY."""
    includes = "".join(f'#include "{header}"\n' for header in headers)
    source = f'{includes}#include <math.h>\n#include <stdio.h>\n#define SAY(x) printf("%.17g\\n", (double)(x))\n'
    objects = objects or [path for path in folder.glob("*.o") if path.stem != "simulate"]
    program = folder.parent / f"{folder.name}-driver"
    command = ["cc", "-std=c99", "-Wall", "-Werror", *flags, "-I", folder, *objects, "-xc", "-", "-o", program, "-lm"]
    subprocess.run(command, input=f"{source}int main(void) {{\n{body}\nreturn 0;\n}}\n", text=True, check=True)
    lines = subprocess.run([program], capture_output=True, text=True, check=True, timeout=100).stdout.splitlines()
    return [line if line[:1].isupper() else float(line) for line in lines]


def ball():
    return block(
        lambda s: [Eq(der(s.h), s.v), Eq(der(s.v), -9.81), When(s.h < 0, Set(s.v, -s.e * s.v), name="bounce")],
        e=Parameter(0.8),
        h=Variable(start=1.0, unit="m"),
        v=Variable(start=0.0),
    )


def bounce_times(restitution, count):
    return FALL * (2 * np.cumsum(restitution ** np.arange(count)) - 1)


def height(t, restitution):
    bounces = bounce_times(restitution, 200)
    count = np.searchsorted(bounces, t)
    since = t - np.append(-FALL, bounces)[count]
    return 9.81 * FALL * restitution**count * since - 9.81 / 2 * since**2


def rectifier():
    """No formula gives the current through the resistor and the diode: an algebraic loop."""
    return circuit(
        source=(e.SineVoltage(5, 1), "in 0"),
        r=(e.Resistor(100), "in mid"),
        d=(e.Diode(), "mid out"),
        c=(e.Capacitor(1e-3), "out 0"),
        load=(e.Resistor(1000), "out 0"),
    )


def pendulum():
    """Index 3, and fast enough to go over the top. Its angle from the bottom is 2 am(3.5 t | 4 g / 49)."""
    return block(
        lambda s: [
            *(Eq(der(s.x), s.vx), Eq(der(s.y), s.vy)),
            *(Eq(der(s.vx), -s.f * s.x), Eq(der(s.vy), -s.f * s.y - 9.81), Eq(ca.sumsqr(ca.vertcat(s.x, s.y)), 1)),
        ],
        x=Variable(start=0.0),
        y=Variable(guess=-1.0),
        vx=Variable(start=7.0),
        vy=Variable(),
        f=Variable(),
    )


def needs_recent_fmpy():
    """Before 0.3.23, FMPy's own loop steps past its stop time and passes over time events. Later ones need NumPy 2."""
    pytest.importorskip("fmpy", minversion="0.3.23")
