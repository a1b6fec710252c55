"""A small share of benchmarks/engine/interrupts.py."""

import os
import runpy

import pytest
from support import ROOT


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_a_run_that_is_interrupted_at_any_moment_ends_with_its_results_so_far(backend):
    endings = runpy.run_path(str(ROOT / "benchmarks" / "engine" / "interrupts.py"))["campaign"](backend, 20)
    assert [ending.fault for ending in endings if ending.fault] == []
    assert any(ending.has_result for ending in endings)
