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

from ...base.errors import did_you_mean, listed, sentences
from ...base.files.text import FileError, read_text
from ...base.registry import Registrations
from ...base.values import instance
from ..fleet.description import Fleet
from ..runs.run import Run
from .catalogue import BUILT_IN, builtin_name, builtin_text, descriptions
from .file_keys import MAX_FILE
from .files import anchor_files, keeping_file_keys, read_graph_in, read_tables_in
from .fleet import FleetBuilder
from .keys import get_key, plain, set_keys, spell_out
from .schema import FORMAT, Root, validate
from .text import read_toml, write_toml
from .values import ScenarioError, located, unexpected

__all__ = ["Scenario", "ScenarioError"]


@dataclass(frozen=True, repr=False)
class Scenario:
    """A checked scenario: a fleet and one run of it. Make one with `load`, `from_toml` or `from_dict`.

    It never changes, holds the contents of every file that it names, and can be pickled.

    Attributes:
        name: What folders and reports call it.
        sources: One line for each file of a graph or a table, on what was read from it.

    Example:
        >>> scenario = Scenario.load("own-plant").override({"agents.count": 7, "duration": 40})
        >>> len(scenario.to_fleet().names), scenario.duration
        (7, 40.0)
    """

    _data: str
    name: str = field(default="scenario", compare=False)
    sources: tuple[str, ...] = field(default=(), compare=False)
    _file_keys: tuple[dict[str, Any], ...] = field(default=(), compare=False)

    @classmethod
    def load(cls, source: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
        """Read a scenario.

        Args:
            source: A file, the name of a built-in scenario, or a saved run's folder.
            overrides: Dotted keys to change, as for `override`.

        Returns:
            The scenario, named after its file.

        Raises:
            ScenarioError: It cannot be read or is at fault. The message gives the file, the key and what was expected.
        """
        instance(source, (str, PathLike), "A scenario's source", "For a dict, use from_dict.", error=ScenarioError)
        text, path = _source(fspath(source))
        with located(fspath(source)):
            return cls._made(read_toml(text), path.parent, overrides, path.stem)

    @classmethod
    def from_toml(cls, text: str, *, folder: str | PathLike[str] | None = None, name: str = "scenario") -> Scenario:
        """Read a scenario from text.

        Args:
            text: The TOML.
            folder: Where the files that it names are. By default it is the working folder.
            name: What folders and reports call it.

        Returns:
            The scenario.

        Raises:
            ScenarioError: The text is not TOML, or a key is at fault.
        """
        instance(text, str, "A scenario's text", "For a file, use Scenario.load.", error=ScenarioError)
        return cls.from_dict(read_toml(text), folder=folder, name=name)

    @classmethod
    def from_dict(
        cls, data: Mapping[str, Any], *, folder: str | PathLike[str] | None = None, name: str = "scenario"
    ) -> Scenario:
        """Take a scenario from Python's own values.

        Args:
            data: Its tables, as nested dicts and lists.
            folder: Where the files that it names are. By default it is the working folder.
            name: What folders and reports call it.

        Returns:
            The scenario.

        Raises:
            ScenarioError: A key is at fault.
        """
        instance(folder or "", (str, PathLike), "folder", error=ScenarioError)
        return cls._made(data, Path(folder or ""), None, instance(name, str, "name", error=ScenarioError))

    @staticmethod
    def builtins() -> dict[str, str]:
        """The names of the built-in scenarios, each with a line on what it is."""
        return descriptions()

    @property
    def duration(self) -> float:
        """The length of the run, in seconds."""
        return self._root.duration

    @property
    def output_step(self) -> float:
        """The time between two rows of the results, in seconds."""
        return self._root.step

    @property
    def simulation_options(self) -> dict[str, Any]:
        """The [solver] table, as keyword arguments for `simulate_fleet`."""
        return dict(self._root.solver)

    def get(self, key: str) -> Any:
        """Look up a dotted key.

        Args:
            key: Such as "control.funnel.floor" or "agent.4.start[2]".

        Returns:
            Its value as it is written, or None where it is left to its default.

        Raises:
            ScenarioError: A scenario has no such key.
        """
        return get_key(self.to_dict(), instance(key, str, "A key", error=ScenarioError))

    def override(self, changes: Mapping[str, Any]) -> Scenario:
        """Change keys.

        Args:
            changes: Dotted keys and their values. None returns a key to its default.

        Returns:
            Another scenario. This one stays as it is.

        Raises:
            ScenarioError: A key is unknown, or the changed scenario is at fault.
        """
        return self._made(self.to_dict(), Path(), changes, self.name, self.sources, self._file_keys)

    def to_dict(self) -> dict[str, Any]:
        """The tables, as nested dicts and lists that `from_dict` takes."""
        return dict(json.loads(self._data))

    def to_toml(self) -> str:
        """The text of a file that stands alone: the graph and tables that this scenario read are in it."""
        return write_toml(self.to_dict())

    def to_fleet(self) -> Fleet:
        """The fleet that it describes."""
        return self._fleet

    def run(self, *, backend: str = "auto", progress: Callable[[float], None] | None = None) -> Run:
        """Compile and simulate.

        Args:
            backend: "c", "vm", or "auto" for C where there is a compiler and it pays.
            progress: Called now and then with the simulated time, in seconds.

        Returns:
            The run. One that ends early is returned too: see its `status`.

        Raises:
            ModelError: The fleet cannot be compiled.
            FleetInterrupted: Ctrl-C was pressed. Its `run` holds the run up to then.
        """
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
    def _made(
        cls,
        given: Mapping[str, Any],
        folder: Path,
        changes: Mapping[str, Any] | None,
        name: str,
        sources: tuple[str, ...] = (),
        earlier_file_keys: tuple[dict[str, Any], ...] = (),
    ) -> Scenario:
        if not isinstance(given, Mapping):
            raise unexpected(given, "a dict of a scenario's keys and tables")
        data = {"format": FORMAT, **plain(given)}
        spell_out(data)
        anchor_files(data, folder)
        with keeping_file_keys(data, earlier_file_keys) as file_keys:
            set_keys(data, {} if changes is None else changes)
        if set(data) <= {"format"}:
            raise ScenarioError("the scenario is empty. shoal new writes one to start from.")
        root, constants = _checked(data)
        if graphs_read := read_graph_in(data, root):
            root, constants = _checked(data)
        builder = FleetBuilder(root, constants)
        if tables_read := read_tables_in(data, builder):
            builder = FleetBuilder(*_checked(data))
        fleet = builder.build()
        scenario = cls(json.dumps(data), name, (*sources, *graphs_read, *tables_read), tuple(file_keys))
        scenario.__dict__.update(_root=builder.root, _fleet=fleet)
        return scenario

    @cached_property
    def _root(self) -> Root:
        return _checked(self.to_dict())[0]

    @cached_property
    def _fleet(self) -> Fleet:
        return FleetBuilder(*_checked(self.to_dict())).build()

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker must know the kinds that this process registered before it can build the fleet.
        return type(self), (self._data, self.name, self.sources, self._file_keys), {"_registrations": Registrations()}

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
        if not lexists(path) and len(path.parts) <= 1:
            advice = did_you_mean(path.stem.lower(), BUILT_IN) or f"The built-in scenarios are {listed(BUILT_IN, 20)}."
        raise ScenarioError(sentences(str(error), advice)) from None
