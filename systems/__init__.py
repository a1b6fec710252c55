"""Fleets: their description, scenario files, simulation, analysis and sweeps."""

from typing import TYPE_CHECKING

from ..base.lazy import lazy_names

if TYPE_CHECKING:
    from ..base.registry import register
    from ..blocks.coordination.designs import Design
    from .attacks.kinds import (
        Attack,
        Bias,
        Exponential,
        Formula,
        Freeze,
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
    from .fleet.network import build_diagram
    from .fleet.plants import PlantModel, benchmark_plant, strict_feedback
    from .fleet.simulation import CompiledFleet, FleetInterrupted, compile_fleet, simulate_fleet
    from .runs.outcome import Outcome
    from .runs.run import Run
    from .scenarios.scenario import Scenario, ScenarioError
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
    from .vehicles import vehicle

__all__ = [
    "Agent",
    "AgentSetup",
    "Attack",
    "Bias",
    "Choice",
    "CompiledFleet",
    "Control",
    "Cost",
    "Derivation",
    "Design",
    "Diagnosis",
    "Distribution",
    "Exponential",
    "Fleet",
    "FleetInterrupted",
    "Formula",
    "Freeze",
    "Funnel",
    "LogUniform",
    "Noise",
    "Normal",
    "Outcome",
    "PlantModel",
    "Ramp",
    "Replay",
    "Run",
    "Scaling",
    "Scenario",
    "ScenarioError",
    "SensorNoise",
    "Sine",
    "Stealthy",
    "SweepError",
    "SweepInterrupted",
    "SweepResult",
    "Table",
    "Uniform",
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
    "run_sweep",
    "simulate_fleet",
    "strict_feedback",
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
    "export",
)


if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
