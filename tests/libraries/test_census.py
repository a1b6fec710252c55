"""For how many examples of the Modelica Standard Library the parts exist. `pytest -s` lists what the others lack."""

import inspect
import re

from support import ROOT, reference

from shoal.blocks import electrical, rotational, signal, thermal, translational

LIBRARIES = {
    "Blocks": signal,
    "El": electrical,
    "Rotational": rotational,
    "Translational": translational,
    "Thermal": thermal,
}
# Parts that the manual gives under another name, as Shoal has no signals of a whole type.
RENAMED = {
    "Blocks.MathInteger.Sum": "MultiSum",
    "Blocks.MathInteger.Product": "MultiProduct",
}


def exists(entry):
    """An entry is a path in that library, perhaps with an option that the example needs."""
    path, option = re.fullmatch(r"([^(]*)\(?(\w*)\)?", entry).groups()
    package, *between, name = path.split(".") if "." in path else ("", path)
    library = LIBRARIES.get(package)
    if library is None or "Examples" in between:
        return False
    if "MathBoolean" in between:
        return hasattr(signal.MathBoolean, name)
    name = RENAMED.get(path, name)
    return name in library.__all__ and (not option or option in inspect.signature(getattr(library, name)).parameters)


def test_the_parts_exist_for_as_many_examples_as_the_manual_says():
    census = reference("msl-census.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\S+) \| (?:blocked|same parts|stand-ins) \| (.*?) \|", census, re.M)
    lacking = {name: [part for part in missing.split(", ") if part and not exists(part)] for name, missing in rows}
    for name, parts in lacking.items():
        if parts:
            print(name, "lacks", ", ".join(parts))
    count = sum(not parts for parts in lacking.values())
    assert len(rows) == 110
    assert count >= 80
    assert f"for {count} of the 110" in (ROOT / "docs" / "libraries.md").read_text(encoding="utf-8")
