import io
import sys
import time

import pytest

from shoal.base.progress import Estimate, progress_bar, stage, tracked, watching
from shoal.systems import Scenario, compile_fleet


def test_no_estimate_is_shown_until_it_means_something():
    """The first 5 of 100 units take 10 s, as a transient does, and the other 95 take 38 s."""
    estimate, shown = Estimate(100), {}
    for tenth in range(480):
        now = tenth / 10
        estimate.note(now, 5 * (now / 10) ** 3 if now < 10 else 5 + 2.5 * (now - 10))
        shown[now] = estimate.seconds_left()
    assert all(left is None or left == pytest.approx(48 - now, rel=0.2) for now, left in shown.items())
    assert shown[1.0] is None and shown[25.0] == pytest.approx(23)


def test_work_that_stands_still_or_was_done_before_gives_no_estimate():
    estimate = Estimate(100)
    for second in range(20):
        estimate.note(second, 60)
        assert estimate.seconds_left() is None


def test_a_few_large_steps_give_no_estimate():
    estimate = Estimate(14)
    for tenth in range(41):
        estimate.note(tenth / 10, tenth // 10)
    assert estimate.seconds_left() is None


def test_the_bar_goes_through_the_stages_and_then_the_work(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def shows(text):
        deadline = time.monotonic() + 60
        while text not in sys.stderr.getvalue() and time.monotonic() < deadline:
            time.sleep(0.02)
        return text in sys.stderr.getvalue()

    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress_bar(40, "study {1}", "s", "building") as progress:
        assert shows("study {1}: building")
        for item in tracked(range(4), "wiring"):
            assert item != 2 or shows("study {1}: wiring  50%")
        progress(10)
        assert shows("25%") and shows("10/40 s")
        progress(40)
        stage("reading out")
        assert shows("study {1}: reading out")


def test_a_fleets_build_says_where_it_is():
    said = []
    with watching(lambda *where: said.append(where)):
        compile_fleet(Scenario.load("rov-healthy").to_fleet(), "vm")
    assert [done for _, done, total in said if total == 4][:4] == [0, 1, 2, 3]
    assert len({name for name, *_ in said}) > 2
