import contextlib
import sys

import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bayeswarp.data.readers import read
from bayeswarp.errors import InputError


@pytest.fixture(scope="module")
def read_text(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "events.csv"

    def read_text(text, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(path, **{"window": (-1e6, 1e6)} | options)

    return read_text


def rows(trials):
    return list(trials.events.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "text",
    [
        "Session 4: spike times\n\ntrial,time\n1,0.5\n,\n2,1250.25\n",
        "Trial;3\nExported;today\n\nTrial No.;Spike Time (s)\n2;1.250,25\n1;0,5\n",
        "sep=;\ntrial;time;\n1;0,5;\n2;1\u00a0250,25;\n",
        'trial,time\n1,0.5\n2,"1,250.25"\n',
        "trial,time\n,s\n1.0,5e-1,\n2.0,1250.25,\n",
        "# trial time\n1.000000000000000000e+00 0.5\n2.000000000000000000e+00   1250.25\n",
        "trial,time\n-,-\n1,0.5\n2,1250.25\n",
        "# trial,time\n1,0.5\n# a remark\n2,1250.25",
        ",trial,time\r0,1,0.5\r1,2,1250.25\r",
        "trial\ttime\n1\t0.5\n2\t1250.25\n".encode("utf-16-le"),
    ],
)
def test_table_as_people_save_it(read_text, text):
    assert rows(read_text(text)) == [(1, 0.5), (2, 1250.25)]


@pytest.mark.parametrize(
    ("text", "message", "options", "times"),
    [
        ("trial;time\n1;1,250\n", "--decimal", {"decimal": ","}, [1.25]),
        ("trial;time\n1;1.250\n", "--decimal", {"decimal": ","}, [1250]),
        ('trial,time\n1,"1,250"\n', "--decimal", {"decimal": "."}, [1250]),
        ("trial,when\n1,2\n", "--column time=", {"columns": {"time": "when"}}, [2]),
        ("trial,t,timestamp\n1,2,3\n", "--column time=", {"columns": {"time": "t"}}, [2]),
        ("lap,time\n1,2\n", "--column trial=", {"columns": {"trial": "lap"}}, [2]),
        ("1,0.5\n2,0.75\n", "--axes trial", {"axes": "trial"}, [0.5, 1, 0.75, 2]),
        ("0,5 1,5\n2,5\n", "--decimal", {"decimal": ","}, [0.5, 1.5, 2.5]),
        ("0,5\n2\n", "--decimal", {"decimal": ",", "axes": "trial"}, [0.5, 2]),
        (
            "0,1,0,0\n0,0,0,1\n",
            "trial,time",
            {"axes": "trial,time", "sample_rate": 2},
            [0.75, 1.75],
        ),
        ("trial,time\n左,2\n".encode("gbk"), "--encoding", {"encoding": "gbk"}, [2]),
        ("1 2\n\n3\n", "--blank-lines", {"blank_lines": "skip"}, [1, 2, 3]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read_text, text, message, options, times):
    with pytest.raises(InputError, match=message):
        read_text(text)
    assert read_text(text, **options).time.tolist() == times


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trial,time\n1,0,5\n", "line 2, has a cell with no header"),
        ("trial,time\n1,0\n1,0,5,5\n", "line 3, has a cell with no header"),
        ("trial,time\n1,\n", "an empty cell is not a number"),
        ("trial,time\n1,1_0\n", "not a number"),
        ("trial,time\n1,1e999\n", "too large"),
        ("trial,time\n1,1\n,2\n", "line 3, column 'trial'"),
        ("trial;time\n1;0,5\n1;0.25\n", "not a number"),
        ("1,0.5\ntrial,time\n2,0.5\n", "above the header"),
        ("1 0.5\n2 0.1 0.2\n3\n", "rows of a table"),
        ("trial,time,time\n1,2,3\n", "two columns"),
        ('trial,time\n1,"2\n', "never closed"),
        ("0.1 0.2\n0.3 x 0.5\n", "line 2, column 'time': 'x'"),
        ("0.1 0.2x\n0.3 0.4 0.5 0.6\n", "line 1"),
        (b"\x80\x04\x95\x05\x01", "not text"),
    ],
)
def test_faults_are_located(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)


def test_ids_that_only_look_like_numbers_stay_text(read_text):
    trials = read_text("trial,unit,time\n007,1.1,1\n7,1.10,2\n")
    assert rows(trials) == [("007", "1.1", 1), ("7", "1.10", 2)]


def test_id_that_starts_with_a_hash_is_no_comment(read_text):
    assert rows(read_text("trial,time\n# 1,0.5\n")) == [("# 1", 0.5)]


def test_guessed_encoding_is_reported(read_text):
    trials = read_text(b"trial,time\ncaf\xe9,1\ncaf\xc3\xa9,2\n")
    assert rows(trials) == [("café", 1), ("café", 2)]
    assert "--encoding" in trials.notes[0]


def test_further_columns_become_labels_or_are_reported(read_text):
    trials = read_text("trial,time,Side,chan\n2,1,l,1\n2,2,l,2\n1,3,r,1\n", by="side")
    assert trials.table["Side"].to_dict() == {1: "r", 2: "l"}
    assert "--column unit=" in trials.notes[0]


def test_blank_lines_can_be_empty_trials(read_text):
    assert read_text("1 2\n\n3\n\n", blank_lines="empty").counts.ravel().tolist() == [2, 0, 1, 0]


def test_workbook_with_a_title_and_a_sheet_of_trials(tmp_path, monkeypatch):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        events = pd.DataFrame({"Trial": [1, 2], "Neuron": [1.125, "b"], "Time": [1.125, "2,37"]})
        events.to_excel(book, sheet_name="spikes", startrow=2, startcol=1, index=False)
        book.sheets["spikes"]["A1"] = "Monday's session"
        pd.DataFrame({"trial": [1, 2, 3], "start": 0, "stop": 3}).to_excel(book, sheet_name="t")
    trials = read(tmp_path / "a.xlsx")
    assert (rows(trials), trials.n_trials) == ([(1, "1.125", 1.125), (2, "b", 2.37)], 3)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read(tmp_path / "a.xlsx")


times = st.floats(-1e5, 1e5) | st.integers(-9999, 9999).map(lambda n: n / 1000)


@settings(max_examples=80)
@given(
    events=st.lists(st.tuples(st.integers(0, 5), st.sampled_from("aéß"), times), min_size=1),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
    order=st.permutations(range(3)),
    header=st.sampled_from([("trial", "unit", "time"), ("TRIAL_ID", "Neuron", "spike_time")]),
    title=st.sampled_from(["", "Recording 3\n\n", "# time of day: noon\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_no_dialect_is_misread(read_text, events, dialect, order, header, title, newline, encoding):
    separator, mark = dialect
    cells = [(str(trial), unit, repr(time).replace(".", mark)) for trial, unit, time in events]
    text = title + newline.join(separator.join(row[k] for k in order) for row in [header, *cells])
    try:
        trials = read_text(text.encode(encoding))
    except InputError as error:
        assert "--decimal" in str(error)
        trials = read_text(text.encode(encoding), decimal=mark)
    assume(not any("pad" in note for note in trials.notes))
    assert rows(trials) == sorted(events)


def test_zeros_in_trains_of_unequal_length_are_events(read_text):
    trials = read_text(b"trial,unit,time\n0,a,0\n1,a,1\n1,a,0\n1,a,0\n")
    assert trials.n_events == 4


@settings(max_examples=50)
@given(
    trains=st.lists(st.lists(times, max_size=5), min_size=1).filter(any),
    separator=st.sampled_from([" ", "\t", ",", ", ", ";"]),
)
def test_no_train_is_misread(read_text, trains, separator):
    text = "".join(separator.join(map(repr, train)) + "\n" for train in trains)
    trials = read_text(text, axes="trial", blank_lines="empty")
    assume(not any("pad" in note for note in trials.notes))  # as in "1 0", "2 0"
    assert [train.tolist() for train in trials.trains()] == [sorted(train) for train in trains]


@settings(max_examples=200)
@given(
    header=st.sampled_from(["", "trial,time\n", "time;unit;trial;x\n", "trial time start\n"]),
    body=st.text('0112.,,;\t\n\n -e"#né\x00', max_size=30).map(str.encode) | st.binary(max_size=9),
)
def test_any_text_reads_or_is_refused(read_text, header, body):
    with contextlib.suppress(InputError):
        assert read_text(header.encode() + body).n_events > 0
