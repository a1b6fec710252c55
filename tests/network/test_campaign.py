"""A small share of benchmarks/network/campaign.py."""

import runpy

import pytest
from support import ROOT


@pytest.mark.parametrize(("seed", "has_bound"), [(0, False), (3, False), (12, False), (18, True)])
def test_a_random_fleet_under_any_threat_keeps_the_promises(seed, has_bound):
    found = runpy.run_path(str(ROOT / "benchmarks" / "network" / "campaign.py"))["trial"](seed, "auto")
    assert (found.status, found.broken, found.bound is not None) == ("completed", [], has_bound)


def test_an_agent_whose_estimate_escapes_behind_a_stuck_actuator_leaves():
    found = runpy.run_path(str(ROOT / "benchmarks" / "network" / "campaign.py"))["trial"](280, "auto")
    assert (found.status, found.broken) == ("completed", [])
