"""The code in a page of the manual."""

import re

FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def python_blocks(text):
    """Each with blank lines in front, so that a traceback has the page's line numbers."""
    fences = (found for found in FENCE.finditer(text) if found[1] == "python")
    return ["\n" * text.count("\n", 0, found.start(2)) + found[2] for found in fences]
