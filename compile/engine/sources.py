"""The engine's C as one text."""

from __future__ import annotations

from . import thresholds
from .faults import Code
from .layout import text_of

_INCLUDES = "".join(f"#include <{name}.h>\n" for name in ("float", "limits", "math", "stddef", "string"))
_CORE = "vector words sparse newton consistency delays scales sides events pace stepping past crossings"
_RUN = "bdf remedies run outside"
_HOST = "sundials explicit cvodes choice host"


def _joined(names: str) -> str:
    return "\n".join(text_of(f"{name}.c") for name in names.split())


def declarations() -> str:
    """All that a program around the engine needs."""
    numbers = (f"#define {name} ({value!r})\n" for name, value in vars(thresholds).items() if name.isupper())
    codes = ",\n    ".join(f"FAULT_{code.name}" for code in Code)
    return "\n".join(
        [
            _INCLUDES,
            "/* ---- The thresholds. Shoal's compile/engine/thresholds.py gives the reason for each ---- */\n",
            "".join(numbers),
            f"enum {{\n    {codes}\n}};\n",
            text_of("model.h"),
            text_of("engine.h"),
        ]
    )


def definitions() -> str:
    return _joined(f"{_CORE} {_RUN}")


def hosted() -> str:
    """The library behind the "c" back end."""
    return "\n".join([declarations(), definitions(), text_of("lanes/newton.h"), text_of("host.h"), _joined(_HOST)])
