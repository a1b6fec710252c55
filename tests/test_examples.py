"""Each example checks itself against a closed form, prints what the gallery shows, and draws its picture."""

import re
import runpy

import numpy as np
import pytest
from support import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
GALLERY = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
SHOWN = dict(re.findall(r"\(\.\./examples/(\w+)\.py\).*?```text\n(.*?)```", GALLERY, re.DOTALL))


def test_the_gallery_shows_every_example():
    assert sorted(SHOWN) == [example.stem for example in EXAMPLES]
    assert {"circuit", "drive_train", "hand_wired", "physical_plant"} <= set(SHOWN)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_right_to_its_last_digit(example, tmp_path, monkeypatch, capsys):
    compare, checks = np.testing.assert_allclose, []

    def watched(actual, expected, **tolerances):
        compare(actual, expected, **tolerances)
        checks.append(tolerances)

    monkeypatch.setattr(np.testing, "assert_allclose", watched)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")

    shown = SHOWN[example.stem]
    assert capsys.readouterr().out.endswith(shown)
    # The digits are those of the closed form only if the example holds itself to less than half of the last.
    decimals = max(len(digits) for digits in re.findall(r"\.(\d+)", shown))
    assert any(check["rtol"] == 0 and check["atol"] < 0.5 * 10.0**-decimals for check in checks)
    assert (tmp_path / f"{example.stem}.png").stat().st_size > 5_000
