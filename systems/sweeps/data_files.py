"""The data files that a sweep's members name, and whether they still hold what they did."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress

from ...base.errors import ModelError
from ..scenarios.files import path_of


def fingerprints(texts: Iterable[str]) -> dict[str, str]:
    """A hash of the contents of each of these texts that is the path of a file."""
    found = {}
    for text in dict.fromkeys(texts):
        # Most texts are no paths, and a file that cannot be read is reported by whatever reads it.
        with suppress(OSError, ModelError):
            path = path_of(text)
            if path.is_file():
                with path.open("rb") as file:
                    found[text] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def changed_files(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Those that have been edited, or have come or gone."""
    return [name for name in {**before, **now} if before.get(name) != now.get(name)]
