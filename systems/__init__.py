"""Fleets: their description, scenario files, simulation, analysis and sweeps."""

from typing import TYPE_CHECKING

from ..base.lazy import lazy_names

if TYPE_CHECKING:
    from ..base.registry import register
    from ..blocks.coordination.designs import Design
    from ..blocks.coordination.optimizers import (
        Algorithm,
        Allocation,
        Bounds,
        Clipped,
        Neighbour,
        PrimalDual,
        Trimmed,
        View,
    )
    from .attacks import (
        Attack,
        Bias,
        Exponential,
        Formula,
        Freeze,
        Jam,
        Moment,
        Noise,
        Ramp,
        Replay,
        Scaling,
        SensorNoise,
        Sine,
        Stealthy,
        Table,
    )
    from .export import export_agent, export_fleet, export_terms
    from .fleet.agent import AgentSetup
    from .fleet.costs import Cost, huber, log_sum_exp, quadratic
    from .fleet.description import Agent, Control, Diagnosis, Fleet, Funnel
    from .fleet.links import EdgeLink, Link
    from .fleet.network import build_diagram
    from .fleet.plants import PlantModel, benchmark_plant, strict_feedback
    from .fleet.simulation import CompiledFleet, FleetInterrupted, compile_fleet, simulate_fleet
    from .runs.outcome import Outcome
    from .runs.run import Run
    from .scenarios.scenario import Scenario, ScenarioError
    from .stress.scoreboard import Score, Scoreboard
    from .stress.stress import run_stress
    from .sweeps.sweep import (
        Choice,
        Distribution,
        LogUniform,
        Normal,
        SweepError,
        SweepInterrupted,
        SweepResult,
        Uniform,
        run_sweep,
    )
    from .theory.checks import check_fleet
    from .theory.derivation import Derivation, derive, format_derivation
    from .theory.hidden_bias import hidden_bias
    from .theory.optimum import central_optimum
    from .tuner import Tuned, try_advice, tune
    from .vehicles import vehicle

__all__ = [
    "Agent",
    "AgentSetup",
    "Algorithm",
    "Allocation",
    "Attack",
    "Bias",
    "Bounds",
    "Choice",
    "Clipped",
    "CompiledFleet",
    "Control",
    "Cost",
    "Derivation",
    "Design",
    "Diagnosis",
    "Distribution",
    "EdgeLink",
    "Exponential",
    "Fleet",
    "FleetInterrupted",
    "Formula",
    "Freeze",
    "Funnel",
    "Jam",
    "Link",
    "LogUniform",
    "Moment",
    "Neighbour",
    "Noise",
    "Normal",
    "Outcome",
    "PlantModel",
    "PrimalDual",
    "Ramp",
    "Replay",
    "Run",
    "Scaling",
    "Scenario",
    "ScenarioError",
    "Score",
    "Scoreboard",
    "SensorNoise",
    "Sine",
    "Stealthy",
    "SweepError",
    "SweepInterrupted",
    "SweepResult",
    "Table",
    "Trimmed",
    "Tuned",
    "Uniform",
    "View",
    "benchmark_plant",
    "build_diagram",
    "central_optimum",
    "check_fleet",
    "compile_fleet",
    "derive",
    "export_agent",
    "export_fleet",
    "export_terms",
    "format_derivation",
    "hidden_bias",
    "huber",
    "log_sum_exp",
    "quadratic",
    "register",
    "run_stress",
    "run_sweep",
    "simulate_fleet",
    "strict_feedback",
    "try_advice",
    "tune",
    "vehicle",
]

# Searched in this order, the quickest to import first: opening a saved run does not load the compiler.
_MODULES = (
    ".base.registry",
    "runs.run",
    "fleet.plants",
    "vehicles",
    "fleet.costs",
    "attacks",
    "fleet",
    "theory.optimum",
    "fleet.agent",
    "fleet.network",
    "theory.hidden_bias",
    "theory.derivation",
    "theory.checks",
    "scenarios.scenario",
    "fleet.simulation",
    "sweeps.sweep",
    "runs.outcome",
    ".blocks.coordination.designs",
    ".blocks.coordination.optimizers",
    "fleet.links",
    "tuner",
    "stress.stress",
    "stress.scoreboard",
    "export",
)


if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
