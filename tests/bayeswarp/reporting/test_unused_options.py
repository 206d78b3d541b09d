"""Every option of every command either always counts, or is named where it does not."""

import json
import re

import pytest

import bayeswarp as bw
from bayeswarp.analysis.unused import unused_options
from bayeswarp.cli import COMMANDS, main, parse

SAMPLING = "--chains 2 --target-accept 0.9"
POSTERIOR = "--noise poisson --no-gain --knot-intervals 9 --cosines 3 --centre karcher --draws 9"
OF_FITS = {
    "--method alignment": f"{POSTERIOR} {SAMPLING}",
    "--method laplace": SAMPLING,
    "--warp shift": "--cosines 3 --centre log-slope --action amplitude",
    "--warp none": "--band population",
    "--timing-by go": "--warp smooth --centre karcher",
    "--warp smooth --landmark go": "--centre karcher",
}
IDLE = {
    "fit": OF_FITS,
    "demo": OF_FITS,
    "decode": OF_FITS
    | {
        "": "--band sample --centre karcher --clock go=trial",
        "--decoder count": f"{POSTERIOR} --method laplace --seed 1 --cores 1 --bandwidth 1 "
        "--warp free --latency go --stretch go --gain-by go --landmark go",
        "--decoder poisson": "--warp free --action area --latency go",
    },
    "compare": {
        "--warp smooth": "--latency go --stretch go --timing-by go",
        "--warp shift": "--stretch go --cosines 3",
        "": "--clock go=trial",
    },
    "apply": {"": "--by side --clock go=trial --level 0.9"},
    "predict": {},
    "report": {"": "--band population"},
    "inspect": {},
}
OF_OTHER_FORMATS = (
    "--variable=x --axes=unit --quality=good --intervals=x --sheet=x --blank-lines=skip "
    "--column=start=x --unit=1 --mask=1=0"
)
ALWAYS_COUNT = (
    "--help --out --json --new-trials --each-unit --raster --level --train --decoder --folds "
    "--workers --scheduler --trials --window --align-to --trial --where --by --time-unit --clock "
    "--sample-rate --encoding --decimal --warp --method --seed --cores --bandwidth --latency "
    "--stretch --gain-by --landmark --noise --no-gain --knot-intervals --sampler --mark"
    " --timing-by --target"
)


def flags(text):
    return set(re.findall(r"--[a-z-]+", text))


def words(command):
    inputs = {"demo": "", "report": "fit.nc", "apply": "fit.nc a.csv"}.get(command, "a.csv")
    inputs = "fit.nc a.csv --target go" if command == "predict" else inputs
    return f"{command} {inputs} {'' if command == 'inspect' else '--out out'}".split()


@pytest.mark.parametrize("command", [x.__name__.rpartition(".")[2] for x in COMMANDS])
def test_each_option_that_has_no_effect_is_named(command, capsys):
    saved = {"warp": "none", "landmarks": ()} if command == "report" else {}
    for context, idle in IDLE[command].items():
        notes = unused_options(parse([*words(command), *f"{context} {idle}".split()]), **saved)
        assert {note.split()[0] for note in notes} == flags(idle), context
    assert unused_options(parse(words(command)), **saved) == []
    with pytest.raises(SystemExit):
        parse([command, "--help"])
    offered = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    assert offered <= flags(" ".join([*IDLE[command].values(), OF_OTHER_FORMATS, ALWAYS_COUNT]))


@pytest.fixture
def events(tmp_path):
    rows = "".join(f"{k % 4},{k * 0.618 % 1:.3f},{k % 2}\n" for k in range(40))
    (tmp_path / "a.csv").write_text(f"trial,time,side\n{rows}")
    return [str(tmp_path / "a.csv"), "--window", "0", "1"]


@pytest.mark.parametrize("option", OF_OTHER_FORMATS.split())
def test_an_option_for_another_source_is_refused(events, option, capsys):
    assert main(["inspect", *events, option]) == 2
    assert re.search("does not apply|has no units", capsys.readouterr().err)


def test_an_argument_in_python_is_named_as_its_flag_is(events):
    trials, model = bw.read(events[0], window=(0, 1), by="side"), bw.Model(noise="poisson")
    with pytest.warns(bw.FitWarning) as said:
        fit = bw.fit(trials, model, method="alignment", bandwidth=0.1, draws=99, rng=0)
        bw.decode(trials, model, decoders=["count"], bandwidth=0.1)
    named = [str(x.message).split()[0] for x in said if "has no effect" in str(x.message)]
    assert named == ["--noise", "--draws", "--noise", "--bandwidth"]
    assert sum("has no effect with --method alignment" in x for x in fit.warnings) == 2
    with pytest.raises(bw.InputError, match=r"fit\.nc instead"):
        fit.save(events[0].replace("a.csv", "fit.csv"))


def test_the_note_reaches_the_terminal_the_fit_and_the_report(events, tmp_path, capsys):
    note, out = "--draws has no effect with --method alignment", tmp_path / "out"
    options = ["--method", "alignment", "--bandwidth", "0.1", "--draws", "99", "--out", str(out)]
    assert main(["fit", *events, *options]) == 0
    assert note in capsys.readouterr().err
    assert note in str(json.loads((out / "summary.json").read_text())["warnings"])
    assert "has no effect" in (out / "report.html").read_text()

    apply = ["apply", str(out / "fit.nc"), *events, "--out"]
    assert main([*apply, str(tmp_path / "moved.tsv"), "--by", "side"]) == 0
    assert (tmp_path / "moved.tsv").read_text().startswith("trial\ttime\taligned_time\n")
    assert main([*apply, str(tmp_path / "moved.mat")]) == 2
    assert main(["report", str(out), "--out", str(tmp_path / "report.pdf")]) == 2
    said = capsys.readouterr().err
    assert all(x in said for x in ("--by has no effect", "moved.csv", "report.html instead"))
