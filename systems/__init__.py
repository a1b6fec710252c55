"""Fleets: their description, scenario files, simulation, analysis and sweeps."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .agent import AgentSetup
    from .attacks import (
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
    from .checks import check_fleet
    from .costs import Cost, huber, log_sum_exp, quadratic
    from .derivation import Derivation, derive, format_derivation
    from .diagnosis import hidden_bias
    from .export import export_agent, export_fleet, export_terms
    from .fleet import Agent, Control, Diagnosis, Fleet, Funnel
    from .network import build_diagram
    from .optimum import central_optimum
    from .plants import PlantModel, benchmark_plant, strict_feedback
    from .runs.run import Run
    from .scenarios.scenario import Scenario, ScenarioError
    from .simulation import CompiledFleet, FleetInterrupted, compile_fleet, simulate_fleet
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
    "run_sweep",
    "simulate_fleet",
    "strict_feedback",
    "vehicle",
]

# Searched in this order, the quickest to import first: opening a saved run does not load the compiler.
_MODULES = (
    *("runs.run", "plants", "vehicles", "costs", "attacks", "fleet", "optimum", "agent", "network", "diagnosis"),
    *("derivation", "checks", "scenarios.scenario", "simulation", "sweeps.sweep", "export"),
)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module in _MODULES if name in __all__ else ():
            members = vars(import_module(f".{module}", __name__))
            if name in members:
                return globals().setdefault(name, members[name])
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
