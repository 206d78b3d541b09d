import base64
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest

import bayeswarp as bw
from bayeswarp.benchmark.ingredients import no_warps
from bayeswarp.benchmark.scenarios import Scenario
from bayeswarp.reporting.opening import timing
from bayeswarp.reporting.parts import rounded
from bayeswarp.reporting.results import Results
from bayeswarp.reporting.units import ranked

BROWSER_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# The report runs no script, so a page of our own holds it in a frame and looks inside.
PROBE = """<iframe src="report.html" width="%d" height="800" onload="
  const page = this.contentDocument, root = page.documentElement;
  document.body.textContent = JSON.stringify({
    drawn: [...page.images].map(image => image.naturalWidth > 0),
    spills: root.scrollWidth > root.clientWidth,
    scripts: page.scripts.length,
    opening: page.querySelector('#answer .caution strong').innerText.split(':')[0],
    picture: page.images[0].getBoundingClientRect().top < 800,
  })"></iframe>"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def figure_text(self):
        images = (ElementTree.fromstring(base64.b64decode(x.split(",")[1])) for x in self.links)
        return [text.strip() for image in images for text in image.itertext()]


def test_the_page_is_one_file_in_which_labels_stay_text(written):
    page = Page(written / "report.html")
    assert "script" not in page.tags
    assert all(link.startswith("data:image/svg+xml;base64,") for link in page.links)
    for label in "_<script>alert(1)</script>", "<img src=x>", "{{ 7 * 7 }}":
        assert label in page.text
    assert {r"$\nonsense{$", "@$5 or $10", "<img src=x>", "神経"} <= set(page.figure_text)


def test_the_page_opens_with_the_answer_and_one_verdict(written):
    text = Page(written / "report.html").text
    assert text.count("Next:") == 1
    phrases = (
        "Timing varies",
        "Use with care",
        "A row is a trial",
        "Population",
        "What varies",
        "Each unit\n",
    )
    phrases += "Model checks", "Polya tree", "Schluck"
    places = [text.index(phrase) for phrase in phrases]
    assert places == sorted(places)
    assert "90% credible bands for the template of the population" in text


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((0.00123, 0.00101, 0.00152), ["0.00123", "0.00101", "0.00152"]),
        ((1e-17, -1e-17, 3e-17), ["0", "0", "0"]),
        ((2.5, np.nan, np.nan), ["2.50", "unknown", "unknown"]),
    ],
)
def test_numbers_are_rounded_by_their_intervals(numbers, expected):
    assert rounded(*numbers) == expected


def test_the_page_names_the_data_its_notes_and_what_latency_follows(in_ms, tmp_path):
    bw.report(in_ms, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    opening = page.text.partition("A row is a trial")[0]
    assert re.search(r"<b>day 1.*Timing varies between trials by [\d. to]+ ms", opening, re.DOTALL)
    assert "Latency goes with 'move'" in opening
    assert "Read the 1 note" in opening
    assert "Spikes repeat." in page.text
    assert {"move", "noise", "hand", "unaligned PSTH", "spikes/s"} <= set(page.figure_text)


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
def test_trials_that_keep_time_are_not_said_to_vary():
    trials = bw.Trials.from_arrays(np.random.default_rng(0).beta(8, 8, (20, 20)))
    fit = bw.fit(trials, bw.Model(warp="shift"), method="laplace", draws=200, rng=0)
    assert timing(Results(fit, 0.95, "sample")).headline.startswith("No clear variation")


@pytest.mark.slow
def test_a_crowd_of_units_is_shown_in_part(crowd, tmp_path):
    flattest = ranked(Results(crowd, 0.95, "sample"))[-1]
    bw.report(crowd, tmp_path / "report.html", rasters=str(flattest))
    page = Page(tmp_path / "report.html")
    assert f"unit {flattest}, as recorded" in page.figure_text
    assert "the 32 of 40 units" in page.text
    assert "aligned" not in page.figure_text
    assert (tmp_path / "report.html").stat().st_size < 4e6


def test_the_users_matplotlib_settings_neither_change_the_page_nor_are_changed(single, tmp_path):
    bw.report(single, tmp_path / "plain.html")
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        bw.report(single, tmp_path / "styled.html")
        assert mpl.rcParams["text.usetex"]
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
def test_events_that_are_not_poisson_are_reported(tmp_path):
    timetable = bw.Trials.from_arrays([np.arange(0.02, 1, 0.04) + k / 997 for k in range(12)])
    fit = bw.fit(
        timetable, bw.Model(warp="none", noise="poisson"), method="laplace", draws=100, rng=0
    )
    summary = bw.write_results(fit, tmp_path)
    assert any("more regular" in warning for warning in summary["warnings"])
    assert "noisier" not in summary["verdict"]
    assert "The model does not hold" in Page(tmp_path / "report.html").text


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
def test_wide_warps_amid_swings_in_rate_are_explained(tmp_path):
    trials = Scenario(warps=no_warps, drift=0.8, events=60)(0).trials
    summary = bw.write_results(bw.fit(trials, method="laplace", draws=200, rng=0), tmp_path)
    shares = [summary["variation"][x]["mean"] for x in ("timing", "gain", "other")]
    assert sum(shares) == pytest.approx(1)
    assert "swings in rate" in summary["verdict"]
    text = Page(tmp_path / "report.html").text
    assert "cannot tell timing from a swing in rate" in text
    assert f"raised to the power {round(summary['discount'], 3)}" in text


@pytest.mark.parametrize("width", [400, 1200])
def test_the_page_in_a_browser(written, tmp_path, width):
    if (browser := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on PATH")
    shutil.copy(written / "report.html", tmp_path)
    (probe := tmp_path / "probe.html").write_text(PROBE % width)
    flags = [*BROWSER_FLAGS, "--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'b'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, "--dump-dom", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
    expected = {"spills": False, "scripts": 0, "opening": "Use with care", "picture": True}
    assert seen == {"drawn": [True] * 6} | expected
