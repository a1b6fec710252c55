"""Whether a run's output fits the memory and the disk, and the output step at which it would."""

from __future__ import annotations

import math
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...base.errors import ModelError
from ...base.folders import nearest_existing
from ..fleet.description import Fleet
from ..fleet.plants import PlantModel

_NUMBER = 8
_NUMBER_AS_TEXT = 20
# Beside the plant's states, an agent has up to so many signals with an entry for each coordinate, and single ones.
_VECTORS, _SCALARS = 8, 6
# The solver's rows and the signals are about as large, and reading out and drawing need as much again.
_COPIES = 3
# An output of fewer bytes needs no look at the memory.
_SMALL = 100e6
# The step that is offered leaves room for what else the machine does.
_SHARE_OFFERED = 0.5
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_room(fleet: Fleet, duration: float, output_step: float, folder: Path | None = None) -> None:
    """Refuse an output that the memory cannot hold, nor the disk of `folder` if one is given."""
    plants = [agent.plant for agent in fleet.agents.values()]
    rows = duration / output_step + 1
    shortage = None
    if (needed := rows * _in_memory(plants)) > _SMALL and needed > (free := free_memory()):
        shortage = f"{_size(needed)} of memory, and {_size(free)} is free"
    elif folder and (needed := rows * _on_disk(plants)) > (free := _free_disk(folder)):
        shortage = f"{_size(needed)} on the disk of {folder}, and {_size(free)} is free"
    if shortage:
        advice = step_that_fits(plants, duration, folder)
        raise ModelError(f"output_step: the run would keep {rows:,.0f} times, which take about {shortage}. {advice}")


def step_that_fits(
    plants: Sequence[PlantModel], duration: float, folder: Path | None = None, most_rows: float = math.inf
) -> str:
    """A sentence that offers a round output step. `plants` has one for each agent."""
    rows = min(most_rows, _SHARE_OFFERED * free_memory() / _in_memory(plants))
    if folder:
        rows = min(rows, _SHARE_OFFERED * _free_disk(folder) / _on_disk(plants))
    if rows < 2:
        return "No output step would fit: make room first."
    least = duration / (rows - 1)
    decade = 10 ** math.floor(math.log10(least))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least)
    return f"output_step = {step:g} would fit, and does not change the accuracy."


def free_memory() -> float:
    """The bytes that this process can still take, within a container's or a job's limit."""
    import psutil

    used = psutil.Process().memory_info()
    free = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free.append(int(Path(path).read_text()) - used.rss)
    if sys.platform != "win32":
        import resource

        limit, _ = resource.getrlimit(resource.RLIMIT_AS)
        if limit != resource.RLIM_INFINITY:
            free.append(limit - used.vms)
    return float(max(min(free), 0))


def _free_disk(folder: Path) -> float:
    usage = shutil.disk_usage(nearest_existing(folder))
    # Some network and cloud drives give their size as 0.
    return usage.free if usage.total else math.inf


def _signals(plants: Sequence[PlantModel]) -> int:
    return sum((plant.order + _VECTORS) * plant.size + len(plant.theta) + _SCALARS for plant in plants)


def _in_memory(plants: Sequence[PlantModel]) -> int:
    """Bytes for each output time."""
    return _COPIES * _NUMBER * _signals(plants)


def _on_disk(plants: Sequence[PlantModel]) -> int:
    """Bytes for each output time."""
    positions = sum(plant.size for plant in plants)
    return _NUMBER * (_signals(plants) + 1) + _NUMBER_AS_TEXT * (positions + 1)


def _size(count: float) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count / 1e3:.0f} kB"
