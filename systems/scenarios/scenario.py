"""A fleet and its run as plain data: read from TOML, changed by dotted keys, and written back."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike, fspath
from os.path import isfile, lexists
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import listed, nearest
from ...base.files.text import FileError, read_text
from ..fleet.description import Fleet
from ..runs.run import Run
from .catalogue import BUILT_IN, builtin_name, builtin_text, descriptions
from .files import anchor_files, read_graph_in, read_tables_in
from .fleet import FleetBuilder
from .keys import get_key, plain, set_keys
from .schema import FORMAT, MAX_FILE, Root, validate
from .text import read_toml, write_toml
from .values import ScenarioError, located, unexpected

__all__ = ["Scenario", "ScenarioError"]


@dataclass(frozen=True, repr=False)
class Scenario:
    """A checked scenario. Make one with `load`, `from_toml` or `from_dict`.

    It never changes, holds the contents of every file that it names, and can be pickled.
    """

    _data: str
    name: str = field(default="scenario", compare=False)

    @classmethod
    def load(cls, source: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
        """Read a file, a built-in scenario, or the scenario in a saved run's folder, and change the given keys."""
        text, path = _source(fspath(source))
        with located(fspath(source)):
            return cls._made(read_toml(text), path.parent, overrides, path.stem)

    @classmethod
    def from_toml(cls, text: str, *, folder: str | PathLike[str] | None = None, name: str = "scenario") -> Scenario:
        """Read TOML text. Files that it names are looked for in `folder`, or else in the working folder."""
        return cls.from_dict(read_toml(text), folder=folder, name=name)

    @classmethod
    def from_dict(
        cls, data: Mapping[str, Any], *, folder: str | PathLike[str] | None = None, name: str = "scenario"
    ) -> Scenario:
        """Take the tables of a scenario as nested dicts and lists."""
        return cls._made(data, Path(folder or ""), None, name)

    @staticmethod
    def builtins() -> dict[str, str]:
        """The names of the built-in scenarios, each with a line on what it is."""
        return descriptions()

    @property
    def duration(self) -> float:
        return self._root.duration

    @property
    def output_step(self) -> float:
        return self._root.output_step or self.duration / 400

    @property
    def simulation_options(self) -> dict[str, Any]:
        """The [solver] table, as keyword arguments for `simulate_fleet`."""
        return self._root.solver.given() if self._root.solver else {}

    def get(self, key: str) -> Any:
        """The value of a dotted key as it is written, or None where the key is left to its default."""
        return get_key(self.to_dict(), key)

    def override(self, changes: Mapping[str, Any]) -> Scenario:
        """A new scenario with these dotted keys changed. None returns a key to its default."""
        return self._made(self.to_dict(), Path(), changes, self.name)

    def to_dict(self) -> dict[str, Any]:
        return dict(json.loads(self._data))

    def to_toml(self) -> str:
        return write_toml(self.to_dict())

    def to_fleet(self) -> Fleet:
        return self._fleet

    def run(self, *, backend: str = "auto", progress: Callable[[float], None] | None = None) -> Run:
        """Compile and simulate. A run that ends early is returned too: see its `status`."""
        from ..fleet.simulation import simulate_fleet

        return simulate_fleet(
            self.to_fleet(),
            self.duration,
            output_step=self.output_step,
            backend=backend,
            progress=progress,
            scenario=self.to_toml(),
            **self.simulation_options,
        )

    @classmethod
    def _made(cls, given: Mapping[str, Any], folder: Path, changes: Mapping[str, Any] | None, name: str) -> Scenario:
        if not isinstance(given, Mapping):
            raise unexpected(given, "a dict of a scenario's keys and tables")
        data = {"format": FORMAT, **plain(given)}
        anchor_files(data, folder)
        set_keys(data, changes or {})
        if set(data) <= {"format"}:
            raise ScenarioError("the scenario is empty. shoal new writes one to start from.")
        root, constants = _checked(data)
        if read_graph_in(data, root):
            root, constants = _checked(data)
        builder = FleetBuilder(root, constants)
        if read_tables_in(data, builder):
            builder = FleetBuilder(*_checked(data))
        fleet = builder.build()
        scenario = cls(json.dumps(data), name)
        scenario.__dict__.update(_root=builder.root, _fleet=fleet)
        return scenario

    @cached_property
    def _root(self) -> Root:
        return _checked(self.to_dict())[0]

    @cached_property
    def _fleet(self) -> Fleet:
        return FleetBuilder(*_checked(self.to_dict())).build()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._data, self.name)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self._fleet.names)} agents, {self.duration:g} s>"


def _checked(data: Mapping[str, Any]) -> tuple[Root, dict[str, Any]]:
    root, constants = validate(data)
    arrays = {name: np.array(value.full()) for name, value in constants.items()}
    return root, {name: array.squeeze() if array.shape[1] == 1 else array for name, array in arrays.items()}


def _source(source: str) -> tuple[str, Path]:
    """The text, and the path that gives the scenario its name and its folder."""
    path = Path(source).expanduser() if source.startswith("~/") else Path(source)
    if (name := builtin_name(source)) and not path.is_file():
        return builtin_text(name), Path(name)
    saved = path / "scenario.toml"
    try:
        if isfile(saved):
            return read_text(saved, limit=MAX_FILE, comment="#"), path / f"{path.resolve().name}.toml"
        return read_text(path, limit=MAX_FILE, comment="#"), path
    except FileError as error:
        advice = ""
        if not lexists(path) and "Did you mean" not in str(error) and len(path.parts) <= 1:
            close = nearest(path.stem.lower(), BUILT_IN)
            advice = f" {close}" if close.startswith("Did") else f" The built-in scenarios are {listed(BUILT_IN)}."
        raise ScenarioError(f"{error}{advice}") from None
