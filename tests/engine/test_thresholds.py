"""Both engines read the same thresholds, and each one matters. benchmarks/engine/mutations.py shows the latter."""

import re

from support import ROOT

from shoal.compile.engine import thresholds


def test_both_engines_read_every_threshold():
    names = {name for name in vars(thresholds) if name.isupper()}
    python = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "compile" / "runtime").glob("*.py"))
    c = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "compile" / "engine").glob("*.c"))
    assert set(re.findall(r"thresholds\.([A-Z_]+)", python)) == names
    assert names <= set(re.findall(r"[A-Z_]+", re.sub(r"/\*.*?\*/", "", c, flags=re.DOTALL)))
