"""The three cases of An and Yang's example. The alarm times and thrusts come from an independent implementation."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from fleets import compiled_paper_fleet, paper_fleet
from support import reference

from shoal.systems import Control, Exponential, Funnel, simulate_fleet

DESIGNS = ["paper", "filtered"]
ALL_FOUR = [0.15, 0.25, 0.625, -7 * math.pi / 96]
FIRST_THREE = [2 / 15, 1 / 6, 1 / 2, -7 * math.pi / 72]
ALARM = {"paper": 31.4161, "filtered": 30.00565}


@cache
def case(name, design, backend="vm", unknown_inertia=False):
    compiled = compiled_paper_fleet(design, backend, unknown_inertia)
    changes = {"healthy": {"attacks": [Exponential(4, start=1e3)]}, "unprotected": {"defence": False}, "secure": {}}
    duration = 45 if name == "unprotected" else 80
    return compiled.simulate(duration, output_step=0.25, fleet=replace(compiled.fleet, **changes[name]))


@pytest.mark.parametrize("backend", ["c", "vm"])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", ["healthy", "secure"])
def test_positions_match_the_independent_implementation(name, design, backend):
    expected = np.loadtxt(reference("rov", f"{design}-{name}.csv"), delimiter=",", skiprows=1)
    run = case(name, design, backend)
    assert run.summary["backend"] == backend
    np.testing.assert_allclose(np.column_stack([run.t, run.positions.reshape(-1, 16)]), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("design", "within"), [("paper", 1e-6), ("filtered", 1e-5)])
def test_a_healthy_fleet_meets_at_the_optimum(design, within):
    run = case("healthy", design)
    assert (run.status, run.summary["alarms"], run.summary["undetected"]) == ("completed", [], [])
    assert np.abs(run.positions[-1] - ALL_FOUR).max() < within
    assert run.summary["optimum"] == pytest.approx(ALL_FOUR, abs=1e-12)


@pytest.mark.parametrize("backend", ["c", "vm"])
@pytest.mark.parametrize(("design", "within", "thrust"), [("paper", 3e-4, 607e3), ("filtered", 1e-4, 2.13e3)])
def test_the_attacked_vehicle_is_caught_and_the_rest_meet(design, within, thrust, backend):
    run = case("secure", design, backend)
    summary = json.loads(json.dumps(run.summary, allow_nan=False))
    (alarm,), (part,) = summary["alarms"], summary["parts"]
    assert (alarm["agent"], alarm["test"], summary["isolated"], part["agents"]) == ("4", "r", ["4"], ["1", "2", "3"])
    assert alarm["time"] == pytest.approx(ALARM[design], abs=1e-4)
    assert alarm["delay"] == pytest.approx(ALARM[design] - 30, abs=1e-4)
    assert part["optimum"] == pytest.approx(FIRST_THREE, abs=1e-12)
    assert np.abs(run.positions[-1] - [*[FIRST_THREE] * 3, [0] * 4]).max() < within
    assert summary["peak_input"] == pytest.approx(thrust, rel=0.02)


@pytest.mark.parametrize("backend", ["c", "vm"])
def test_without_defence_the_paper_design_runs_into_its_funnel(backend):
    run = case("unprotected", "paper", backend)
    assert run.status == "funnel"
    assert 34 < run.summary["end_time"] < 38
    assert "agent 4 reached the wall of its funnel" in run.summary["message"]
    assert run.summary["end_time"] - 0.25 < run.t[-1] <= run.summary["end_time"]
    assert np.isfinite(run.positions).all()
    assert ([alarm["agent"] for alarm in run.summary["alarms"]], run.summary["isolated"]) == (["4"], [])


def test_without_defence_the_filtered_design_is_dragged_away_inside_its_funnel():
    run = case("unprotected", "filtered", "c")
    assert run.status == "completed"
    assert np.abs(run.positions).max() == pytest.approx(74, abs=0.5)
    assert max(run.summary["funnel_use"].values()) < 1
    assert [alarm["agent"] for alarm in run.summary["alarms"]] == ["4"]


@pytest.mark.parametrize("design", DESIGNS)
def test_unknown_inertia_gives_the_same_verdicts_and_meeting_points(design):
    healthy, secure = (case(name, design, "vm", True) for name in ("healthy", "secure"))
    assert healthy.signal(1, "theta").shape[1] == 13
    assert healthy.summary["alarms"] == []
    assert np.abs(healthy.positions[-1] - ALL_FOUR).max() < 1e-5
    assert secure.summary["isolated"] == ["4"]
    assert np.abs(secure.positions[-1] - [*[FIRST_THREE] * 3, [0] * 4]).max() < 3e-4

    compiled = compiled_paper_fleet(design, "vm", True)
    unprotected = compiled.simulate(38, fleet=replace(compiled.fleet, defence=False))
    assert [alarm["agent"] for alarm in unprotected.summary["alarms"]] == ["4"]
    assert unprotected.status == {"paper": "funnel", "filtered": "completed"}[design]
    assert unprotected.summary["parts"][0]["error"] > 1


def test_the_printed_damping_needs_a_wide_funnel():
    narrow = simulate_fleet(paper_fleet("paper", control=Control("paper", damping="scalar")), 1, backend="vm")
    assert narrow.status == "funnel"
    assert narrow.summary["end_time"] < 0.4
    assert "only in wide funnels" in narrow.summary["warnings"][0]
    control = Control("paper", damping="scalar", funnel=Funnel(20, 10))
    wide = simulate_fleet(paper_fleet("paper", control=control, attacks=[]), 60, backend="vm")
    assert np.abs(wide.positions[-1] - ALL_FOUR).max() < 1e-3
