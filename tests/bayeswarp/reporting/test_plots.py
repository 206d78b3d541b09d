import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayeswarp as bw
from bayeswarp import plots
from bayeswarp.result.fit import record_of


@pytest.fixture
def ax():
    return Figure().subplots()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_raster_shows_every_event_with_the_earliest_trial_first(single, ax):
    time, row = plots.raster(single, ax=ax).lines[0].get_data()
    np.testing.assert_array_equal(time, single.trials.time)
    rank = single.per_trial()["latency"].rank().to_numpy() - 1
    np.testing.assert_array_equal(row, rank[single.trials.trial_index])


def test_aligned_raster_shows_aligned_times(single, ax):
    time = plots.raster(single, aligned=True, ax=ax).lines[0].get_xdata()
    np.testing.assert_array_equal(time, single.aligned()["aligned_time"])


def test_raster_times_trials_on_one_long_clock_from_their_starts(ax):
    trials = bw.Trials.from_arrays([[100.25], [200.5]], [(100, 101), (200, 201)])
    assert list(plots.raster(trials, ax=ax).lines[0].get_xdata()) == [0.25, 0.5]
    assert ax.get_xlabel() == "time from the trial's start"


def test_template_shows_the_summary_at_the_level_asked(single, ax):
    mean, paper = plots.template(single, level=0.8, ax=ax).lines
    summary = single.summary(0.8)
    np.testing.assert_array_equal(mean.get_ydata(), summary["intensity"])
    np.testing.assert_array_equal(paper.get_ydata(), summary["alignment"])
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert tops == [summary["upper_simultaneous"].max(), summary["upper"].max()]
    assert "80% approximate band" in legend_of(ax)


def test_times_in_milliseconds_are_shown_with_spikes_a_second(in_ms, ax):
    mean, _ = plots.template(in_ms, condition="a", ax=ax).lines
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("template time (ms)", "spikes/s")
    np.testing.assert_allclose(mean.get_ydata(), 1000 * in_ms.summary()["intensity"][0])
    rate, edges, _ = ax.patches[0].get_data()
    assert rate @ np.diff(edges) / 1000 == pytest.approx(in_ms.trials.counts[::2].mean())
    curves = in_ms.difference("a", "b")
    drawn = plots.difference(curves, ax=Figure().subplots()).lines[1].get_ydata()
    np.testing.assert_allclose(drawn, 1000 * curves["difference"])
    assert plots.raster(in_ms, ax=Figure().subplots()).get_xlabel() == "time (ms)"
    assert plots.latencies(in_ms, ax=Figure().subplots()).get_ylabel() == "latency (ms)"


def test_labels_stay_text(awkward, ax):
    plots.template(awkward, unit="-1", ax=ax)
    assert legend_of(ax)[:2] == [r"@\$5 or \$10", "_<script>alert(1)</script>"]


@pytest.mark.filterwarnings("ignore:Glyph")
def test_population_is_in_the_order_of_the_peaks(awkward, ax):
    shares = plots.population(awkward, ax=ax).images[0].get_array()
    np.testing.assert_allclose(shares.argmax(axis=1) / 200, [0.3, 0.4, 0.5, 0.6, 0.7], atol=0.1)
    assert ax.get_yticklabels()[0].get_text() == "<img src=x>"
    ax.figure.savefig(io.BytesIO(), format="png")  # fails if a label is read as mathematics


def test_ambiguous_trials_are_marked(single, ax):
    fit = bw.Fit(replace(record_of(single), ambiguous=np.arange(8) == 3))
    (dashed,) = plots.warps(fit, ax=ax).collections[-1].get_segments()
    np.testing.assert_allclose(dashed[:, 1], fit.summary()["warp"][3, ::4])
    assert "ambiguous alignment" in legend_of(ax)
    crosses = plots.latencies(fit, ax=Figure().subplots()).collections[-1].get_offsets()
    np.testing.assert_allclose(crosses, [[3, fit.per_trial()["latency"][3]]])


def test_a_late_trial_has_a_positive_delay(single, ax):
    first, *_, last = plots.warps(single, delay=True, ax=ax).collections[-1].get_segments()
    assert first[:, 1].min() > 0 > last[:, 1].max()


def test_checks_are_drawn_for_all_units_and_for_each(awkward, ax):
    checks = bw.check(awkward)
    one = checks.sel(unit="-1")
    curve = plots.time_rescaling(checks, unit="-1", ax=ax).lines[0].get_ydata()
    np.testing.assert_allclose(curve, one["unit_rescaled"] - one["unit_rescaled_expected"])
    checks["unit_dispersion"][1] = 1e3
    outside = plots.count_dispersion(checks, ax=Figure().subplots()).lines[-1]
    assert [2, 1e3] in outside.get_xydata().tolist()


def test_comparison_names_the_action_where_there_is_a_choice(ax):
    rows = [("free", "area", 0, 0), ("free", "amplitude", -3, 2), ("none", "area", -9, 4)]
    plots.comparison(pd.DataFrame(rows, columns=["warp", "action", "elpd_diff", "dse"]), ax=ax)
    assert [x.get_text() for x in ax.get_yticklabels()] == ["free, area", "free, amplitude", "none"]
    assert ax.collections[1].get_segments()[2][:, 0].tolist() == [-17, -1]


def test_confusion_has_true_conditions_in_rows(ax):
    table = pd.DataFrame({"method": "count", "condition": list("aaab"), "predicted": list("abbb")})
    plots.confusion(table, decoder="count", ax=ax)
    assert [text.get_text() for text in ax.texts] == ["1", "2", "0", "1"]
    assert ax.get_title() == "count: 2 of 4 right"
    with pytest.raises(bw.InputError, match="Choose from: 'count'"):
        plots.confusion(table, ax=ax)


def test_a_wrong_choice_names_the_right_ones(single, awkward, ax):
    for plot, fit, options, message in [
        (plots.template, awkward, {}, "Say which unit"),
        (plots.template, awkward, {"unit": 9}, "There is no unit 9"),
        (plots.template, single, {"condition": "a"}, "no conditions"),
        (plots.raster, single, {"unit": 1}, "no units"),
        (plots.raster, single.trials, {"aligned": True}, "Only a fit"),
        (plots.population, single, {}, "no units"),
    ]:
        with pytest.raises(bw.InputError, match=message):
            plot(fit, ax=ax, **options)


def test_reporting_loads_neither_pymc_nor_pyplot(written, tmp_path):
    code = (
        "import sys, bayeswarp as bw; bw.report(bw.load(sys.argv[1]), sys.argv[2]);"
        "assert not {'pymc', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", code, written / "fit.nc", tmp_path / "r.html"], check=True
    )


def test_a_raster_marks_and_sorts_by_a_measured_time_before_and_after_alignment(in_ms, ax):
    move = in_ms.trials.table["move"] + 500
    move.iloc[3] = np.nan
    trials = replace(in_ms.trials, table=in_ms.trials.table.assign(move=move))
    record = record_of(in_ms)
    design = replace(record.design, trials=trials)
    fit = bw.Fit(replace(record, design=design, draws=replace(record.draws, design=design)))
    time, row = plots.raster(fit, marks="move", ax=ax).lines[-1].get_data()
    np.testing.assert_array_equal(time, move.dropna())
    assert (np.diff(time[np.argsort(row)]) < 0).sum() == 1  # where the second condition begins
    assert legend_of(ax) == ["move"]
    drawn = plots.raster(fit, aligned=True, marks="move", ax=Figure().subplots()).lines[-1]
    np.testing.assert_array_equal(drawn.get_xdata(), bw.apply_column(fit, "move")["mean"].dropna())
    with pytest.raises(bw.InputError, match="must hold numbers"):
        plots.raster(fit, marks="hand", ax=ax)
