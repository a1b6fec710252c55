"""Whether the sweep in a folder is the one that is asked for, so that its rows can be kept."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...base.errors import counted, listed
from .data_files import changed_files
from .folder import DEFINITION, Definition, read_sweep
from .jobs import MODEL, Job
from .plan import Row, SweepError
from .result import FINISHED

_MEMBERS_REPEATED = 3
# Two versions take other steps, so their results agree to the solver's tolerance and not to the last digit.
_RELATIVE, _OF_THE_LARGEST = 1e-4, 1e-7


def rows_to_keep(folder: Path, definition: Definition, job: Job, plan: list[dict[str, Any]]) -> dict[int, Row]:
    """The rows that the folder holds of this sweep. Refuses a folder that holds another, and changes nothing."""
    if not (folder / DEFINITION).exists():
        return {}
    earlier, rows = read_sweep(folder)
    differing = [name for name, part in definition.identity.items() if earlier.identity.get(name) != part]
    other_version = earlier.shoal != definition.shoal
    if earlier.files is not None and "members" not in differing:
        differing += [f"file {name}" for name in changed_files(earlier.files, definition.files or {})]
    if other_version and differing == [MODEL]:
        # A model's digest is that of its compiled form, which changes with the compiler. Its results do not.
        finished = [member for member in sorted(rows) if rows[member]["status"] in FINISHED]
        if not finished:
            return {}
        if all(_agree(rows[member], job.row(job.task(plan[member - 1]))) for member in _spread(finished)):
            differing = []
    if differing:
        raise SweepError(
            f"{folder} holds a different sweep: it differs in its {listed(differing)}. Nothing was changed. "
            "Choose another folder, or delete this one to start afresh."
        )
    if rows:
        for doubt in _doubts(folder, earlier, definition, counted(len(rows), "member")):
            warnings.warn(doubt, stacklevel=3)
    return rows


def _doubts(folder: Path, earlier: Definition, definition: Definition, members: str) -> Iterator[str]:
    """What may have made the rows so far differ from those to come, and need not have."""
    if earlier.shoal != definition.shoal:
        yield (
            f"{folder} holds {members} that Shoal {earlier.shoal} ran, which are kept. "
            f"For a table from Shoal {definition.shoal} alone, choose another folder."
        )
    if earlier.files is None and definition.files:
        yield (
            f"{folder} has no full record of what {listed(definition.files)} held when its {members} ran. "
            "If that has been edited since, choose another folder."
        )
    hashes = {"module": (earlier.helpers, definition.helpers), "file": (earlier.mentioned, definition.mentioned)}
    for noun, (before, now) in hashes.items():
        if edited := [name for name, contents in now.items() if before.get(name, contents) != contents]:
            yield (
                f"The {noun} {listed(edited)} has been edited since {folder} got its {members}, "
                "which are kept. If the edit changes any result, choose another folder."
            )


def _spread(members: list[int]) -> set[int]:
    last = len(members) - 1
    return {members[k * last // (_MEMBERS_REPEATED - 1)] for k in range(_MEMBERS_REPEATED)}


def _agree(recorded: Row, repeated: Row) -> bool:
    floor = _OF_THE_LARGEST * max((abs(cell) for cell in repeated.values() if isinstance(cell, float)), default=0.0)
    for column, cell in repeated.items():
        before = recorded.get(column)
        if isinstance(cell, float) and isinstance(before, float):
            if not math.isclose(cell, before, rel_tol=_RELATIVE, abs_tol=floor):
                return False
        elif column != "message" and cell != before:
            return False
    return True
