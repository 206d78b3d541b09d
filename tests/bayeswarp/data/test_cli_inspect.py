import json
import subprocess
import sys
from pathlib import Path

import pytest

from bayeswarp.cli import main

EVENTS = "trial,unit,time\n1,10,0.5\n1,0,0.25\n3,0,0.75\n"
TRIALS = "trial,start,stop,side\n1,0,1,l\n2,0,1,r\n3,0,2,l\n"
INSPECT = ["inspect", "events.csv", "--trials", "trials.csv"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("events.csv").write_text(EVENTS)
    Path("trials.csv").write_text(TRIALS)


def test_json_has_windows_and_counts(capsys):
    options = ["--unit", "0", "--where", "side=l", "--window", "-1e3", "1.5", "--json"]
    assert main([*INSPECT, *options]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["n_trials"], shown["n_units"], shown["n_events"]) == (2, 1, 2)
    assert shown["trials"][1] == {"trial": 3, "start": 0, "stop": 1.5, "n_events": 1}


def test_summary_names_empty_trials(capsys):
    main([*INSPECT, "--by", "side"])
    assert "No events in trial 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("events.csv", "trial,unit\n1,0\n", "no column 'time'"),
        ("events.csv", "time\n0.5\n", "no 'trial' column"),
        ("events.csv", "trial,time\n1,0.5\n\n1,soon\n", "line 4, column 'time': 'soon'"),
        ("events.csv", "trial,time\n1,1.5\n", "outside the window of trial 1"),
        ("events.csv", "trial,time\n9,0.5\n", "name trial 9"),
        ("events.csv", "trial,time\n", "no events"),
        ("events.csv", "", "is empty"),
        ("trials.csv", "trial,start\n1,0\n3,0\n", "no column 'stop'"),
        ("trials.csv", "trial,start,stop\n1,0,1\n3,2,1\n", "trial 3 runs from 2.0 to 1.0"),
    ],
)
def test_bad_input_gets_one_message(file, text, message, capsys):
    Path(file).write_text(text)
    assert main(INSPECT) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_system_error_gets_one_message(capsys):
    assert main(["inspect", "events.csv", "--trials", "."]) == 2
    assert "Check the path" in capsys.readouterr().err


@pytest.mark.parametrize("option", [["--win", "0", "1"], ["--jsn"], ["--where", "side"]])
def test_misspelt_option_is_refused(option):
    with pytest.raises(SystemExit) as exit:
        main([*INSPECT, *option])
    assert exit.value.code == 2


def test_interrupt(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("bayeswarp.data.readers.read", interrupt)
    assert main(INSPECT) == 130


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [(["--help"], {"numpy", "pandas"}), (INSPECT, {"pymc", "arviz", "numba", "matplotlib"})],
)
def test_heavy_libraries_stay_unloaded(arguments, heavy):
    command = [sys.executable, "-X", "importtime", "-m", "bayeswarp", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    assert "argparse" in loaded
    assert not heavy & loaded
