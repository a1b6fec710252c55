"""Run a scenario's variants against the battery, as one sweep."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from ...base.errors import ModelError
from ...base.folders import FolderKind, claim
from ...base.values import choice, instance, number, whole
from ..scenarios.keys import label_of
from ..scenarios.scenario import Scenario
from ..sweeps.sweep import SweepError, run_sweep
from .battery import (
    FAMILIES,
    Battery,
    default_agent,
    default_scale,
    default_start,
    families_for,
    input_along,
    random_direction,
)
from .scoreboard import Score, Scoreboard, measures_of

CSV, LATEX, REPORT = "scoreboard.csv", "scoreboard.tex", "report.html"
FIGURES = {"pdf": "scoreboard.pdf", "png": "scoreboard.png"}
_MEMBERS = "members"
_MOST_CONTENDERS = 24
_DESIGN, _OPTIMIZER = "control.design", "optimizer.kind"


def _own_files(folder: Path) -> list[str]:
    """A run's folder has a report too, so these names count only beside the sweep."""
    if not (folder / _MEMBERS).is_dir():
        return []
    sweep = [path.relative_to(folder).as_posix() for path in (folder / _MEMBERS).iterdir()]
    return [CSV, LATEX, REPORT, *FIGURES.values(), f"{_MEMBERS}/", *sweep]


_FOLDER = FolderKind("stress test", owned=_own_files, error=SweepError, only_adds=True)


def run_stress(
    scenario: Scenario | str | PathLike[str],
    *,
    designs: Iterable[str] = (),
    optimizers: Iterable[str] = (),
    vary: Mapping[str, Iterable[Any]] | None = None,
    only: Iterable[str] | None = None,
    agent: str | int | None = None,
    start: float | None = None,
    scale: float | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    timeout: float | None = None,
    progress: bool | Callable[[int, int], None] = True,
    backend: str = "auto",
) -> Scoreboard:
    """Run a fleet against a standard, seeded battery of threats, which take the place of the scenario's attacks.

    Args:
        scenario: A `Scenario`, a file or a built-in name.
        designs: Control designs to compare. By default there is the scenario's alone.
        optimizers: Optimisers to compare. Each meets each design.
        vary: Further keys with lists of values to compare, as in {"defence": [True, False]}.
        only: The families of threat, of "measurement", "sensor", "actuator", "message", "jam" and "link".
        agent: Whom to attack. By default it is the scenario's first attacked agent, or else the seed draws one.
        start: When, in seconds. By default it is when the scenario's first attack starts, or else at 3/8 of the run.
        scale: The distance that biases and lies are multiples of. By default it is the longest way to the optimum.
        seed: Draws the agent, the direction of the biases and the lost packets.
        out: A folder for scoreboard.csv, scoreboard.tex and the sweep. The same call resumes it.
        workers: How many runs go at once. By default there is one for each core, and 0 stays in this process.
        scheduler: The address or client of a Dask cluster to run on.
        timeout: The seconds after which one run is given up.
        progress: Whether to draw a bar, or a function of (done, planned).
        backend: "c", "vm" or "auto".

    Returns:
        The scoreboard. A run that ends early is a score like any other.

    Raises:
        ModelError: An argument or the scenario is at fault, or the folder holds something else.
        SweepInterrupted: Ctrl-C was pressed. With `out`, the runs that had ended are kept.

    Example:
        >>> board = run_stress("own-plant", only=["measurement"], scale=1, workers=0)
        >>> board["filtered, primal-dual", "measurement: bias 1"].detected
        True
    """
    instance(scenario, (Scenario, str, PathLike), "The scenario", error=SweepError)
    if not isinstance(scenario, Scenario):
        scenario = Scenario.load(scenario)
    battery = _battery(scenario, agent, start, scale, seed)
    threats = list(battery.threats(_families(scenario, battery, only)))
    # The battery brings its own attacks, and those of the scenario may not suit another optimiser.
    scenario = scenario.override({"attack": []})
    contenders, refused = _contenders(scenario, _compared(designs, optimizers, vary))
    pairs = list(itertools.product(contenders, threats))
    members = [{"label": f"{name}; {threat.label}", **contenders[name], **threat.changes} for name, threat in pairs]
    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(claim(out, _FOLDER))
        table = run_sweep(
            scenario,
            {},
            members=members,
            measures=measures_of,
            out=None if folder is None else folder.path / _MEMBERS,
            workers=workers,
            scheduler=scheduler,
            timeout=timeout,
            progress=progress,
            backend=backend,
        )
        scores = [Score.from_row(name, threat, row) for (name, threat), row in zip(pairs, table.rows, strict=True)]
        board = Scoreboard(name=scenario.name, battery=battery, scores=tuple(scores), refused=refused)
        if folder:
            board.to_csv(folder.path / CSV)
            folder.add(LATEX, board.to_latex())
    return board


def _battery(scenario: Scenario, agent: object, start: float | None, scale: float | None, seed: int) -> Battery:
    fleet = scenario.to_fleet()
    seed = whole(seed, "seed", 0, error=SweepError)
    if start is None:
        start = default_start(fleet, scenario.duration)
    if scale is None:
        scale = default_scale(fleet)
    name = default_agent(fleet, seed) if agent is None else fleet.name_of(str(agent))
    direction = random_direction(len(fleet.coordinates), seed)
    return Battery(
        agent=name,
        start=number(start, "The start of the threats", least=0, below=scenario.duration, error=SweepError),
        duration=scenario.duration,
        scale=number(scale, "scale", above=0, error=SweepError),
        direction=direction,
        push=input_along(fleet.agents[name], direction),
        seed=seed,
    )


def _families(scenario: Scenario, battery: Battery, only: Iterable[str] | None) -> list[str]:
    possible = families_for(scenario.to_fleet(), battery.agent)
    if only is None:
        return list(possible)
    asked = [choice(family, FAMILIES, "A family of threats", error=SweepError) for family in _as_list(only, "only")]
    for family in asked:
        if family not in possible:
            raise SweepError(f"Agent '{battery.agent}' has no neighbour, so '{family}' means nothing against it.")
    return asked


def _as_list(values: Any, what: str) -> list[Any]:
    """The distinct values. One name alone is a list of one."""
    if isinstance(values, str):
        return [values]
    if isinstance(values, Mapping) or not isinstance(values, Iterable):
        raise SweepError(f"{what} must be a list, not {values!r}.")
    return list({repr(value): value for value in values}.values())


def _compared(designs: Any, optimizers: Any, vary: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    """The keys that differ between the contenders, with their values."""
    named = {_DESIGN: _as_list(designs, "designs"), _OPTIMIZER: _as_list(optimizers, "optimizers")}
    compared = {key: names for key, names in named.items() if names}
    for key, values in instance(vary or {}, Mapping, "vary", error=SweepError).items():
        if key in compared:
            raise SweepError(f"'{key}' is given twice. Give all its values at once.")
        if str(key).lower().startswith(("attack", "duration")):
            raise SweepError(f"The battery is the same for all contenders, so '{key}' cannot vary. Use a sweep.")
        compared[key] = _as_list(values, f"The values of {key}")
        if not compared[key]:
            raise SweepError(f"'{key}' has an empty list of values. Give it at least one.")
    return compared


def _contenders(scenario: Scenario, compared: dict[str, list[Any]]) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
    """The changes that make each contender, and why the other combinations are refused. Both are by label."""
    combinations = list(itertools.islice(itertools.product(*compared.values()), _MOST_CONTENDERS + 1))
    if len(combinations) > _MOST_CONTENDERS:
        raise SweepError(f"A scoreboard holds at most {_MOST_CONTENDERS} contenders. Compare fewer at a time.")
    contenders, refused, failures = {}, {}, []
    for values in combinations:
        changes = dict(zip(compared, values, strict=True))
        label = _label(scenario, changes)
        try:
            scenario.override(changes)
        except ModelError as error:
            refused[label] = str(error)
            failures.append((changes, error))
        else:
            contenders[label] = changes
    # A value that works in no combination is a mistake, such as a misspelt name.
    for changes, fault in failures:
        for key, value in changes.items():
            if not any(working[key] is value for working in contenders.values()):
                raise fault
    return contenders, refused


def _label(scenario: Scenario, changes: Mapping[str, Any]) -> str:
    fleet = scenario.to_fleet()
    kinds = {_DESIGN: fleet.control.design, _OPTIMIZER: fleet.optimizer.kind}
    # A whole table that is varied names its kind itself.
    names = [str(changes.get(key, kind)) for key, kind in kinds.items() if key.partition(".")[0] not in changes]
    others = {key: value for key, value in changes.items() if key not in kinds}
    return ", ".join(filter(None, [*names, label_of(others)]))
