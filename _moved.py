"""Import paths of earlier releases, for modules that have since moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each earlier module, and the modules that hold its names today.
MOVED = {
    "blocks._component": ("blocks.component",),
    "blocks._electrical_active": ("blocks.electrical",),
    "blocks._electrical_basic": ("blocks.electrical",),
    "blocks._electrical_sources": ("blocks.electrical",),
    "blocks._mechanics": ("blocks.mechanics.parts",),
    "blocks._signal_continuous": ("blocks.signal",),
    "blocks._signal_logic": ("blocks.signal",),
    "blocks._signal_math": ("blocks.signal",),
    "blocks._signal_sources": ("blocks.signal",),
    "blocks._signal_tables": ("blocks.signal",),
    "blocks.block": ("blocks.language.block",),
    "blocks.cells": ("base.files.cells",),
    "blocks.equations": ("blocks.language.equations",),
    "blocks.errors": ("base.errors",),
    "blocks.symbols": ("blocks.language.symbols",),
    "blocks.wiring": ("blocks.language.wiring",),
    "compile.algebra": ("compile.ir.algebra",),
    "compile.calls": ("compile.ir.calls",),
    "compile.chart": ("base.chart",),
    "compile.expressions": ("compile.ir.expressions",),
    "compile.kernels": ("compile.ir.kernels",),
    "compile.passes.diagnosis": ("compile.passes.imbalance",),
    "compile.printing": ("compile.ir.printing",),
    "compile.structure": ("compile.ir.structure", "compile.ir.system"),
    "graphs.checks": ("graphs.networks.checks",),
    "graphs.cuts": ("graphs.networks.cuts",),
    "graphs.files": ("graphs.networks.files",),
    "graphs.labels": ("base.labels",),
    "graphs.layers": ("graphs.drawing.layers",),
    "graphs.layout": ("graphs.drawing.layout",),
    "graphs.sketch": ("graphs.drawing.sketch",),
    "graphs.spectrum": ("graphs.networks.spectrum",),
    "graphs.topologies": ("graphs.networks.topologies",),
    "report.canvas": ("base.figures.canvas",),
    "systems.advice": ("systems.runs.advice",),
    "systems.agent": ("systems.fleet.agent",),
    "systems.checks": ("systems.theory.checks",),
    "systems.costs": ("systems.fleet.costs",),
    "systems.derivation": ("systems.theory.derivation",),
    "systems.detectability": ("systems.theory.detectability",),
    "systems.diagnosis": ("systems.theory.hidden_bias",),
    "systems.identity": ("systems.theory.identity",),
    "systems.injections": (
        "systems.attacks.freeze",
        "systems.attacks.replay",
        "systems.attacks.table",
        "systems.attacks.stealthy",
    ),
    "systems.lyapunov": ("systems.theory.lyapunov",),
    "systems.network": ("systems.fleet.network", "systems.fleet.variants"),
    "systems.optimum": ("systems.theory.optimum",),
    "systems.plants": ("systems.fleet.plants",),
    "systems.readout": ("systems.fleet.readout",),
    "systems.runs.writing": ("base.writing",),
    "systems.simulation": ("systems.fleet.simulation",),
    "systems.summary": ("systems.runs.summary",),
    "systems.sweeps.identity": ("systems.sweeps.digest",),
    "systems.tuning": ("systems.fleet.default_gains",),
}


class _EarlierModules:
    """A finder and loader that stands last in `sys.meta_path`, so it is asked only for modules that have no file."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, earlier = name.partition(".")
        if package == __package__ and earlier in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]  # importlib.abc.Loader is slow to import
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's ordinary, empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        earlier = module.__name__.partition(".")[2]
        for current in reversed(MOVED[earlier]):
            members = vars(import_module(f".{current}", __package__))
            for name, value in members.items():
                if name == "__all__" or not name.startswith("__"):
                    setattr(module, name, value)


def keep_earlier_paths() -> None:
    sys.meta_path.append(_EarlierModules())
