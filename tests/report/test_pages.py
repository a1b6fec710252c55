import base64
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from browser import chromium
from made_runs import AWKWARD, ODD_NAMES, made_run

from shoal.report import comparison_html, report_html
from shoal.report.routes import playback
from shoal.systems import Scenario
from shoal.systems.runs.display import View
from shoal.systems.runs.verdict import verdict

PICTURE = "document.querySelector('canvas').toDataURL()"
CLOCKS = "[...document.querySelectorAll('output')].map(e => parseFloat(e.textContent.slice(4)))"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page, and afterwards checks that it raised no error and asked for nothing but itself."""
    path = tmp_path / "report.html"

    def show(html, **size):
        path.write_text(html, encoding="utf-8")
        browser.open(path, **size)
        return browser

    yield show
    assert browser.errors() == []
    assert browser.requests() == [path.as_uri()]


def texts(page, selector):
    return page.evaluate(f"[...document.querySelectorAll({selector!r})].map(e => e.textContent)")


def test_the_verdict_comes_first_and_nothing_is_linked():
    run = made_run()
    html = report_html(run)
    sections = [
        "verdict",
        "graph",
        "routes",
        "residuals",
        "crossing",
        "tracking",
        "inputs",
        "estimates",
        "states",
        "agents",
        "settings",
    ]
    assert re.findall(r'<section id="(\w+)"', html) == sections
    assert all(text in html for text in (verdict(run).headline, *verdict(run).findings, "duration = 80.0"))
    assert all(target.startswith(("#", "data:")) for target in re.findall(r'(?:href|src)="([^"]*)"', html))


def test_the_players_data_read_against_its_scales_gives_the_positions():
    run = made_run()
    data = playback(View(run))
    shares = np.frombuffer(base64.b64decode(data["paths"]), "<u2").reshape(len(run.t), 4, 3) / 0xFFFE
    for k, axis in enumerate(data["axes"]):
        scale = np.polyfit(
            *zip(*((share, float(text.replace("−", "-"))) for share, text in axis["ticks"]), strict=True), 1
        )
        assert np.polyval(scale, shares[:, :, k]) == pytest.approx(run.positions[:, :, k], abs=2e-5)


def test_a_long_run_makes_no_large_file():
    assert len(report_html(made_run(samples=50_001))) < 400_000


def test_gaps_and_the_energy_test_are_reported():
    assert "Some values are not finite, first at 40 s" in report_html(AWKWARD["not finite"]())
    run = made_run()
    assert "Energy test" not in report_html(run)
    run.signals.update({"1.energy": run.t, "1.energy_bound": np.full_like(run.t, 50)})
    assert "Energy test" in report_html(run)


def test_playback_moves_pauses_seeks_and_turns(show):
    page = show(report_html(made_run()))
    assert texts(page, ".graph .isolated title") == ["4"]
    assert page.evaluate(CLOCKS) == [80]
    pictures = [page.evaluate(PICTURE)]
    page.click("button")
    page.wait(f"{CLOCKS}[0] > 1 && {CLOCKS}[0] < 80")
    page.click("button")
    paused = page.evaluate(CLOCKS)
    pictures.append(page.evaluate(PICTURE))
    page.evaluate("new Promise(done => setTimeout(done, 200))")
    assert page.evaluate(CLOCKS) == paused and page.evaluate(PICTURE) == pictures[-1]
    page.click("[type=range]")
    assert page.evaluate(CLOCKS) == pytest.approx([40], abs=1)
    pictures.append(page.evaluate(PICTURE))
    page.drag("canvas", 80, 10)
    pictures.append(page.evaluate(PICTURE))
    page.evaluate(
        "(e => { e.selectedIndex = 1; e.dispatchEvent(new Event('change')) })(document.querySelector('select'))"
    )
    pictures.append(page.evaluate(PICTURE))
    assert len(set(pictures)) == 5


def odd_run():
    run = made_run(nx.cycle_graph(ODD_NAMES), size=3, samples=9, attacks=dict.fromkeys(ODD_NAMES[:2], 3.0))
    run.summary.update(warnings=ODD_NAMES, design=ODD_NAMES[0], **{ODD_NAMES[1]: ODD_NAMES[0]})
    return replace(run, coordinates=tuple(ODD_NAMES[:3]), scenario=f"name = '{ODD_NAMES[1]}'\n# </pre>{ODD_NAMES[0]}")


def check_inert(page, players):
    assert page.evaluate("[window.ran ?? 0, document.images.length, document.scripts.length]") == [0, 0, players + 1]
    assert len(page.evaluate(CLOCKS)) == players and all(page.evaluate(CLOCKS))


def test_names_stay_text(show):
    page = show(report_html(odd_run(), title=ODD_NAMES[1]))
    check_inert(page, 1)
    shown = [*ODD_NAMES[:-1], "水\\x1b[31m\\n\\u202eé"]
    assert texts(page, ".agents td:first-child") == shown
    assert sorted(texts(page, ".graph title")) == sorted(shown)
    assert page.evaluate("document.title").startswith(ODD_NAMES[1])
    assert texts(page, "pre")[0].strip() == odd_run().scenario


def test_names_stay_text_in_a_comparison(show):
    page = show(comparison_html({ODD_NAMES[0]: odd_run(), ODD_NAMES[1]: made_run()}))
    check_inert(page, 2)
    assert texts(page, "#figures thead th") == ODD_NAMES[:2]


def test_compared_runs_share_a_clock_and_show_what_differs(show):
    page = show(comparison_html({"on": made_run(), "off": made_run(defence=False, end=35.0, status="funnel")}))
    assert page.evaluate(CLOCKS) == [80, 35]
    page.drag("[type=range]", -60, 0)
    first, second = page.evaluate(CLOCKS)
    assert first == second < 35
    assert texts(page, "#settings tbody tr > *, #settings thead + tr > *") == ["duration", "80.0", "35.0"]
    assert {"Status", "Defence", "Isolated"} <= set(texts(page, ".differs th")) and "Agents" not in texts(
        page, ".differs th"
    )


def test_a_thousand_agents_make_a_small_page_that_plays_and_can_be_searched(show):
    attacks = {str(k): 30.0 for k in range(50, 1000, 100)}
    html = report_html(made_run(nx.random_regular_graph(4, 1000, seed=0), attacks=attacks))
    assert len(html) < 1_200_000
    page = show(html)
    assert page.evaluate("document.documentElement.scrollHeight") < 5000
    assert sorted(texts(page, ".graph .isolated title")) == sorted(attacks)
    assert set(texts(page, ".agents td:first-child")[:10]) == set(attacks)
    page.click("[type=search]")
    page.call("Input.insertText", text="777")
    assert texts(page, ".agents tr:not([hidden]) td:first-child") == ["777"]
    page.click("button")
    page.wait(f"{CLOCKS}[0] > 1 && {CLOCKS}[0] < 80")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", [*AWKWARD, "many coordinates"])
def test_awkward_runs_make_a_working_page_that_fits_a_phone(show, case):
    run = AWKWARD[case]() if case in AWKWARD else made_run(size=30, order=1, samples=5)
    assert verdict(run).headline in comparison_html({"a": run, "b": run})
    page = show(report_html(run), width=400)
    assert texts(page, ".verdict h2") == [verdict(run).headline]
    assert None not in page.evaluate(CLOCKS)
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_the_report_of_a_simulated_fleet_gives_the_papers_outcome(show):
    page = show(report_html(Scenario.load("rov-secure").run()))
    headline, caught, _, met = texts(page, ".verdict h2, .findings li")
    assert headline == "Agent 4 was attacked and caught; the rest reached their optimum."
    assert "at 31.416" in caught and "their optimum (0.1333, 0.1667, 0.5, -0.3054)" in met
    assert [
        page.evaluate(f"document.querySelectorAll('#{name} svg').length")
        for name in ("residuals", "estimates", "states")
    ] == [4, 4, 8]
