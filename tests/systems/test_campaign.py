"""A small share of benchmarks/campaign.py."""

import runpy

import pytest
from support import ROOT


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8, 10])
def test_a_random_fleet_keeps_the_promises(seed):
    outcome = runpy.run_path(str(ROOT / "benchmarks" / "campaign.py"))["trial"](seed)
    assert outcome.attacks
    assert outcome.broken == []
