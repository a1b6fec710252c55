"""Users' names, made fit to show."""

import re

# Control characters, direction overrides, lone surrogates and non-characters: these can drive a terminal, reorder the
# text around them, or make XML invalid.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """The text on one line, with the characters that cannot be shown written as escapes."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def shortened(text: object, most: int = 24) -> str:
    """`printable` text of at most so many characters. The middle goes, as names often differ only at the end."""
    text = printable(text)
    return text if len(text) <= most else text[: most - 1 - most // 3] + "…" + text[len(text) - most // 3 :]
