import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Eq, Parameter, Variable, der
from shoal.compile import compile_diagram

SCRIPT = """
import sys
from shoal.blocks import *
from shoal.compile import compile_diagram

class Decay(Block):
    def __init__(self):
        self.x = Variable(200, start=1)
    def equations(self):
        yield Eq(der(self.x), -self.x**2)

model = compile_diagram(Decay(), sys.argv[1])
print(model.backend, round(model.simulate(1.0).final["x"][0], 5), model.digest)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "work").mkdir()

    def run(backend="auto", **environment):
        environment = {**os.environ, "SHOAL_CACHE": str(tmp_path / "cache"), **environment}
        command = [sys.executable, "-c", SCRIPT, backend]
        return subprocess.run(
            command, cwd=tmp_path / "work", env=environment, capture_output=True, text=True, check=False
        )

    return run


def test_c_is_cached_between_processes_and_leaves_the_working_folder_alone(run, tmp_path):
    first = run(PYTHONHASHSEED="1")
    assert first.stdout.startswith("c 0.5 ")
    assert first.stderr == ""
    assert run(CC="false", PYTHONHASHSEED="2").stdout == first.stdout, (
        "nothing is compiled again, and the digest is the same"
    )
    assert run("c", CC="no-such-compiler").stdout == first.stdout
    assert run("auto", CC="no-such-compiler").stdout.startswith("vm 0.5 ")
    assert not list((tmp_path / "work").iterdir())
    for library in (tmp_path / "cache").iterdir():
        assert library.is_file()
        library.write_bytes(library.read_bytes()[:2000])
    assert run().stdout == first.stdout, "a damaged library is built again"


@pytest.mark.parametrize(
    ("compiler", "reason"), [("no-such-compiler", "no C compiler was found"), ("false", "false failed")]
)
def test_without_a_working_compiler_the_run_goes_on_and_says_so_in_one_line(run, compiler, reason):
    done = run(CC=compiler)
    assert done.stdout.startswith("vm 0.5 ")
    assert done.stderr.count("\n") == 1
    assert "virtual machine" in done.stderr
    assert reason in done.stderr


def test_asking_for_c_without_a_compiler_is_an_error(run):
    assert "backend='c' is not possible: no C compiler was found" in run("c", CC="no-such-compiler").stderr


def decay():
    return block(lambda s: [Eq(der(s.x), -s.k * s.x)], k=Parameter(1), x=Variable(start=1))


def test_a_cache_that_cannot_be_made_is_no_obstacle(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SHOAL_CACHE", str(tmp_path / "file" / "cache"))
    assert compile_diagram(decay(), "c").simulate(1.0).final["x"] == pytest.approx(np.exp(-1))


def test_a_model_is_pickled_and_run_from_threads_without_compiling_again(own_backend, monkeypatch):
    backend = own_backend
    original = compile_diagram(decay(), backend)
    monkeypatch.setattr("shoal.compile.toolchain.cache.build_library", None)
    model = pickle.loads(pickle.dumps(original))
    assert (model.backend, model.digest) == (backend, original.digest)
    rates = np.geomspace(0.1, 1e4, 24)
    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(lambda k: model.simulate(1.0, parameters={"k": k}).final["x"], rates))
    assert_allclose(ends, np.exp(-rates), atol=1e-7)
