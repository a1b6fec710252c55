"""Facts that are costly to work out, kept as JSON beside the compiled libraries.

A note begins with the hash of its subject and its content, so one that is damaged or renamed counts as missing.
"""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

from .cache import cache_folder, hash_of, write_whole

_SUFFIX = ".note"


def recall(subject: str) -> dict[str, Any]:
    """What was noted under a hash of all that the facts depend on. Empty if nothing was."""
    try:
        seal, _, content = (cache_folder() / (subject + _SUFFIX)).read_bytes().partition(b"\n")
    except OSError:
        return {}
    return dict(json.loads(content)) if seal == _seal(subject, content) else {}


def note(subject: str, facts: dict[str, Any]) -> None:
    """A cache that cannot be written to only costs the next process time."""
    content = json.dumps(facts).encode()
    with suppress(OSError):
        write_whole(cache_folder() / (subject + _SUFFIX), _seal(subject, content) + b"\n" + content)


def _seal(subject: str, content: bytes) -> bytes:
    return hash_of(subject.encode() + content).encode()
