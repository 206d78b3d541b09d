"""What the opening claims, and what it withholds."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayeswarp as bw
from bayeswarp.analysis import advice
from bayeswarp.analysis.locking import judged
from bayeswarp.cli import main
from bayeswarp.inference.convergence import Diagnostics
from bayeswarp.reporting import effects, units
from bayeswarp.reporting.findings import findings
from bayeswarp.reporting.opening import opening, timing
from bayeswarp.reporting.results import Results
from bayeswarp.reporting.tables import tables
from bayeswarp.result.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
QUICK = {"method": "laplace", "draws": 100, "bandwidth": 0.05, "rng": 0}


def said(fit, which=findings, **changes):
    fit = bw.Fit(replace(record_of(fit), **changes))
    return " ".join(map(str, which(Results(fit, 0.95, "sample"))))


@pytest.fixture(scope="module")
def trials():
    """Units that are locked to a movement, locked to the cue, and flat."""
    rng = np.random.default_rng(1)
    move = rng.normal(0.5, 0.06, 24)
    trains = [[*rng.normal([[x], [0.3]], 0.03, (2, 12)), rng.random(6)] for x in move]
    columns = {"move": move, "drug": ["off", "on"] * 12}
    return bw.Trials.from_arrays(trains, unit_ids=["m", "cue", "flat"], trial_columns=columns)


@pytest.fixture(scope="module")
def shared(trials):
    model = bw.Model(warp="shift", latency="move + drug", gain_by="drug", knot_intervals=20)
    return bw.fit(trials.select(units=["m", "flat"]), model, **QUICK)


@pytest.mark.parametrize(
    ("slope", "answer"),
    [
        ((1.026, 1.01, 1.04), "the response is locked"),
        ((0.954, 0.93, 0.98), "the response is locked"),
        ((0.6, 0.55, 0.65), "moves less"),
        ((1.6, 1.4, 1.8), "moves more"),
        ((0.1, -0.2, 0.4), "is not locked"),
        ((-0.5, -0.7, -0.3), "against"),
        ((1.0, 0.2, 1.8), "follows it, but the data cannot tell"),
        ((1.0, -3, 5), "cannot tell whether the response"),
    ],
)
def test_a_slope_is_judged_against_the_range_that_counts_as_locked(slope, answer):
    table = pd.DataFrame([slope], columns=["mean", "lower", "upper"])
    assert answer in effects._locked(judged(table, np.array([True]), 0.95, 1, True).iloc[0])


def test_each_unit_opens_with_the_units_that_are_locked(trials, tmp_path, capsys):
    events, table, out = (tmp_path / x for x in ("events.csv", "trials.csv", "out"))
    trials.events.to_csv(events, index=False)
    trials.table.to_csv(table)
    flags = "--each-unit --warp shift --latency move --method laplace --draws 200 --workers 1"
    flags += " --knot-intervals 20 --bandwidth 0.05"
    assert main(["fit", f"{events}", f"--trials={table}", f"--out={out}", *flags.split()]) == 0
    slopes = pd.read_csv(out / "slopes.csv")
    verdicts = {"m": "locked", "cue": "not locked", "flat": "cannot tell"}
    assert slopes.set_index("unit")["verdict"].to_dict() == verdicts
    assert (slopes["lower_simultaneous"] < pd.read_csv(out / "effects.csv")["lower"]).all()
    assert [x.split()[0] for x in capsys.readouterr().out.splitlines()[3:6]] == list(verdicts)
    page = (out / "report.html").read_text()
    assert page.index("in 1 of 3 units") < page.index("<td>not locked") < page.index("A row is a")

    rows = json.loads((out / "summary.json").read_text())["slopes"]
    ax = bw.plots.slopes(rows, ax=Figure().subplots())
    assert [x.get_text() for x in ax.get_yticklabels()] == list(verdicts)
    with pytest.raises(bw.InputError, match="Choose from: 'latency: move'"):
        bw.plots.slopes(slopes, term="drug", ax=ax)


def test_every_term_is_in_the_opening_and_a_lone_unit_is_named(shared):
    text = said(shared, opening)
    assert text.count("has no clear link to drug[T.on]") == 2
    assert "the response is locked" in text
    assert "rests on one unit, 'm'" in text
    assert "No clear variation" not in text
    assert "share no clear timing" not in text


@pytest.mark.parametrize(
    ("fault", "usable", "claims"),
    [
        ({"warp_rhat": 1.3}, "use only the templates and the overall", [True, True]),
        ({"min_ess": 90}, "use only the overall timing and effects and each", [True, False]),
        ({"scale_rhat": 1.3}, "use only the templates and each", [False, True]),
        ({"divergences": 4}, "do not trust this fit", [False, False]),
    ],
)
def test_findings_rest_only_on_what_converged(shared, single, fault, usable, claims):
    diagnostics = replace(Diagnostics(1.0, 1.0, 900.0, 0, 1.0), **fault)
    text = said(shared, opening, diagnostics=diagnostics)
    assert text.startswith(f"The sampler did not converge: {usable}")
    assert ["is locked" in text, "peaks at" in said(single, diagnostics=diagnostics)] == claims
    assert ("Timing varies" in text) == claims[0]


def named_by_auto(fit, warp, gain):
    record = record_of(fit)
    ranking = {"warp": ["shift", "none"], "action": "area", "over_none": [gain, 0]}
    ranking = pd.DataFrame(ranking).assign(over_none_se=[25.0, 0])
    return bw.Fit(replace(record, chosen=replace(fit.model, warp=warp), ranking=ranking))


def test_the_held_out_gain_of_auto_decides_whether_timing_varies(single):
    clear, unclear = (
        timing(Results(named_by_auto(single, *x), 0.95, "sample"))
        for x in [("shift", 71.0), ("none", 9.0)]
    )
    assert clear.headline.startswith("Timing varies between trials by")
    assert "71.0 ± 25.0" in clear.detail
    assert unclear.headline.startswith("No clear variation")


def test_the_warps_of_auto_are_reported_where_it_names_none(single, tmp_path, capsys, monkeypatch):
    fit = named_by_auto(single, "none", 9.0)
    assert units._stages(Results(fit, 0.95, "sample")) == [False, True]
    assert "% timing" in said(fit)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("bayeswarp.reporting.page.page", lambda results: "a page")
    assert main(["report", str(tmp_path), "--band", "population"]) == 0
    assert "no effect" not in capsys.readouterr().err


def test_a_formulas_times_are_marked_unasked(shared):
    ax = bw.plots.raster(shared, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[-1].get_xdata(), shared.trials.table["move"])
    assert ax.get_ylabel() == "trials, by move"


def test_a_time_that_the_fit_never_saw_goes_through_the_warps(trials, tmp_path, monkeypatch):
    table = trials.table.assign(late=trials.table["move"] + 0.5, never=-9.5)
    unit = replace(trials.select(units=["m"]), table=table)
    fit = bw.fit(unit, bw.Model(warp="shift", knot_intervals=20), **QUICK)
    monkeypatch.setattr("bayeswarp.reporting.folder.page", lambda results: "a page")
    summary = bw.write_results(fit, tmp_path, marks=["move", "late"])
    marks, timing = pd.read_csv(tmp_path / "marks.csv"), fit.per_trial()
    for name, rows in marks.groupby("column"):  # "late" is past the end of half of the trials
        shifted = table[[name]].to_numpy() - timing[["latency", "latency_upper", "latency_lower"]]
        np.testing.assert_allclose(rows[["mean", "lower", "upper"]], shifted, atol=1e-4)
    spreads = table["move"].std(ddof=0), marks["mean"][:24].std(ddof=0)
    assert "of move from {:.3g} to {:.3g}".format(*spreads) in str(summary["findings"])
    assert len(pd.read_csv(tmp_path / "warps.csv")) == 2 * 24
    with pytest.raises(bw.InputError, match="No time in 'never' lies inside"):
        bw.apply_column(fit, "never")


def test_lines_between_the_rows_of_warps_csv_give_bent_warps(trials):
    fit = bw.fit(trials.select(units=["m"]), bw.Model(cosines=2, knot_intervals=20), **QUICK)
    table, curves = tables(Results(fit, 0.95, "sample"))["warps.csv"], fit.summary()
    assert len(table) < curves["warp"].size
    for trial, rows in table.groupby("trial"):
        own = curves.sel(trial=trial)
        error = np.interp(own["clock_time"], rows["time"], rows["upper"]) - own["warp_upper"]
        assert abs(error).max() < 0.021 * (own["warp_upper"] - own["warp_lower"]).max()


@pytest.mark.parametrize(
    ("warp", "headline"),
    [
        ("none", "Timing beyond your landmarks was not fitted."),
        ("smooth", "No clear variation in timing between trials beyond your landmarks."),
    ],
)
def test_what_landmarks_imply_is_no_finding(trials, warp, headline):
    model = bw.Model(warp=warp, landmarks="move", cosines=2, knot_intervals=20)
    fit = bw.fit(trials.select(units=["m"]), model, **QUICK)
    assert timing(Results(fit, 0.95, "sample")).headline == headline


def test_a_pause_is_described_as_the_response():
    rng = np.random.default_rng(0)
    trains = [x[np.abs(x - 0.5) > 0.1] for x in rng.random((20, 50))]
    fit = bw.fit(bw.Trials.from_arrays(trains), bw.Model(warp="none"), **QUICK)
    text = said(fit, opening)
    ends = re.search(r"The response is a pause, from time (\S+) to (\S+),", text).groups()
    assert list(map(float, ends)) == pytest.approx([0.4, 0.6], abs=1 / 40)  # a knot interval
    assert "peaks at" not in said(fit)
    assert "pause's depth" in next(units.numbers(Results(fit, 0.95, "sample"))).table.headers


def test_nothing_is_claimed_where_laplace_is_unsafe(shared, single):
    text = said(shared, warnings=(advice.UNSAFE,)) + said(single, warnings=(advice.UNSAFE,))
    assert text.startswith("Laplace's approximation is unsafe here: do not trust this fit.")
    assert "cannot tell the effect of 'move', 'drug[T.on]'" in text
    assert not re.search("is locked|Timing varies|clearly warped|peaks at|% timing", text)
