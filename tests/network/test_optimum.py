"""What the central solve finds out for the verdict."""

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from fleets import IDEAL

from shoal.blocks import ModelError, time
from shoal.systems import Agent, Cost, Fleet, central_optimum, check_fleet, huber, log_sum_exp, strict_feedback
from shoal.systems.theory.optimum import NoOptimum, find_optimum

PLANE = strict_feedback([0], 0, size=2)


def fleet_of(cost, starts, plant=IDEAL, **own):
    agents = [Agent(plant, start, Cost(cost, at=start), **own) for start in starts]
    return Fleet(nx.path_graph(len(starts)), agents)


@pytest.mark.parametrize("bounds", [None, {"low": -5, "high": 5}])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_local_minimum_comes_with_the_lower_one(bounds, unit):
    fleet = fleet_of(lambda s, at: unit * ((s**2 - 1) ** 2 + 0.3 * s), [0.7, 0.8, 0.9], bounds=bounds)
    lowest, _, local = np.sort(np.roots([4, 0, -4, 0.3]))
    found = find_optimum(fleet, fleet.names, near=np.ones((3, 1)))
    assert (found.point, found.lower.point) == (pytest.approx([local]), pytest.approx([lowest]))
    assert found.lower.value < found.value
    assert find_optimum(fleet, fleet.names, near=-np.ones((3, 1))).lower is None
    assert central_optimum(fleet) == pytest.approx([lowest])


def test_a_minimum_of_equal_depth_is_not_lower():
    fleet = fleet_of(lambda s, at: (s**2 - 1) ** 2 + 1, [0.7, 0.8])
    assert find_optimum(fleet, fleet.names).lower is None


@pytest.mark.parametrize(
    ("cost", "starts", "expected", "kinked"),
    [
        (lambda s, at: ca.fabs(s - at), [0.2, 0.4, 0.6], [0.4], ("1",)),
        (lambda s, at: ca.fabs(s - at), [-3, 0.1, 0.2, 7, 90], [0.2], ("2",)),
        (lambda s, at: (s - at) ** 2 + 3 * ca.fabs(s), [0.5, 1], [0], ("0", "1")),
        (lambda s, at: ca.fmax(s - at, 2 * (at - s)), [1, 2, 3, 4], [3], ("2",)),
        (lambda s, at: (s - at) ** 2 + 0.2 * ca.fabs(s), [0.5, 1], [0.65], ()),
        (lambda s, at: ca.norm_1(s - at), [[0, 5], [1, 0], [7, 2]], [1, 2], ("1", "2")),
        (lambda s, at: ca.norm_2(s - at), [[0, 0], [5, 0.1], [-4, 0.1]], [0, 0], ("0",)),
    ],
)
def test_a_cost_that_is_not_smooth_is_said_to_be_so(cost, starts, expected, kinked):
    fleet = fleet_of(cost, starts, PLANE if len(expected) == 2 else IDEAL)
    found = find_optimum(fleet, fleet.names)
    assert (found.point, found.kinked, found.flat) == (pytest.approx(expected, abs=1e-8), kinked, False)
    assert "not smooth" in check_fleet(fleet)["costs"].message


def test_a_flat_stretch_between_kinks_is_put_down_to_the_kinks():
    assert "not smooth" in check_fleet(fleet_of(lambda s, at: ca.fabs(s - at), [0.2, 0.4, 0.6, 0.8]))["costs"].message


@pytest.mark.parametrize(
    "cost",
    [huber(1, width=0.01), log_sum_exp(1, sharpness=20), Cost(lambda s: (s - 1) ** 2 + ca.fmax(s - 1, 0) ** 2)],
)
def test_a_smooth_cost_with_a_sharp_bend_is_not_taken_for_a_kink(cost):
    assert check_fleet(Fleet(nx.path_graph(2), [Agent(IDEAL, s, cost) for s in (0.5, 2)]))["costs"].status == "ok"


def test_bounds_hold_each_agents_own_position_entry_by_entry():
    bounds = [{"low": [3, -np.inf]}, {"high": [9, 0.5]}]
    agents = [Agent(PLANE, [k, 4], offset=[-k, k], bounds=bound) for k, bound in enumerate(bounds)]
    fleet = Fleet(nx.path_graph(2), agents)
    assert central_optimum(fleet) == pytest.approx([3, -0.5], abs=1e-9)
    assert central_optimum(fleet, [1]) == pytest.approx([2, -0.5], abs=1e-9)


def test_bounds_give_a_linear_cost_a_minimum():
    assert central_optimum(fleet_of(lambda s, at: 2 * s, [0, 1], bounds={"low": -7})) == pytest.approx([-7], abs=1e-9)
    with pytest.raises(NoOptimum):
        central_optimum(fleet_of(lambda s, at: 2 * s, [0, 1], bounds={"high": 7}))
    with pytest.raises(NoOptimum):
        central_optimum(fleet_of(lambda s, at: 2 * s + ca.fabs(s), [0, 1]))


def test_a_part_that_cannot_meet_its_own_demand_has_no_optimum():
    agents = [Agent(IDEAL, 0, bounds={"high": high}, demand=2) for high in (1, 9)]
    with pytest.raises(NoOptimum, match="beyond the bounds"):
        central_optimum(Fleet(nx.path_graph(2), agents, optimizer="allocation"), [0])


def test_a_cost_takes_the_time_as_an_argument():
    assert Cost(lambda s, **given: (s - given["t"]) ** 2, t=time).timed
    assert not Cost(lambda s, t: (s - t) ** 2, t=2.0).timed
    with pytest.raises(ModelError, match="Take it as an argument named t"):
        Cost(lambda s: (s - time) ** 2).form(1)
