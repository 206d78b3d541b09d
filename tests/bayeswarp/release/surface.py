"""Every name, argument, flag, output file and column that a program can rely on, one a line.

Run in a checkout of a release, `python surface.py FILE` lists its own. The stored list joins those
of the commits b3ce347 and e06c787.
"""

import dataclasses
import inspect
import io
import json
import re
import sys
import tempfile
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import alignment
import bayeswarp as bw
from bayeswarp.cli import main

COMMANDS = ("demo", "fit", "inspect", "report", "compare", "decode", "apply")


def names():
    for module in (alignment, bw, bw.checks, bw.datasets, bw.plots):
        own = [k for k, x in vars(module).items() if getattr(x, "__module__", 0) == module.__name__]
        for name in getattr(module, "__all__", own):
            if not name.startswith("_"):
                yield from described(f"{module.__name__}.{name}", getattr(module, name))


def described(name, thing):
    yield name
    if callable(thing) and (inspect.isroutine(thing) or dataclasses.is_dataclass(thing)):
        for k, x in enumerate(inspect.signature(thing).parameters.values()):
            yield f"{name}({x.name})"
            if x.kind == x.POSITIONAL_OR_KEYWORD:
                yield f"{name}({x.name} at {k})"
    if inspect.isclass(thing) and not issubclass(thing, BaseException):
        for member, value in inspect.getmembers(thing):
            if not member.startswith("_"):
                yield from described(f"{name}.{member}", value)


def flags():
    for command in COMMANDS:
        with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
            main([command, "--help"])
        for flag, choices in re.findall(r"^  (--[\w-]+)(?: \{(.*?)\})?", text.getvalue(), re.M):
            yield from {f"{command} {flag} {x}".strip() for x in ("", *choices.split(","))}


def outputs(folder):
    """Run each command on two units in two conditions, and list what it wrote."""
    rng, trial = np.random.default_rng(0), np.arange(240) % 8
    time = rng.beta(9, 9, 240)
    events = pd.DataFrame({"trial": trial, "unit": np.arange(240) // 120, "time": time})
    events.assign(side=trial % 2).to_csv(folder / "events.csv", index=False)
    data = [str(folder / "events.csv"), "--window", "0", "1"]
    quick = "--warp shift --by side --knot-intervals 8 --draws 20"
    runs = {
        "fit": ["fit", *data, *f"{quick} --chains 2".split()],
        "compare": ["compare", *data, "--warp", "shift", "--folds", "2", "--workers", "1"],
        "decode": ["decode", *data, *f"{quick} --method laplace".split()],
        "apply/moved.csv": ["apply", str(folder / "out/fit/fit.nc"), *data, "--new-trials"],
    }
    for name, words in runs.items():
        if main([*words, "--out", str(folder / "out" / name)]):
            raise RuntimeError(f"{words} failed.")
    for path in (folder / "out").glob("*/*"):
        name = path.relative_to(folder / "out").as_posix()
        yield from (name, *(f"{name}: {x}" for x in contents(path)))


def contents(path):
    if path.suffix == ".csv":
        return list(pd.read_csv(path))
    if path.suffix == ".json":
        return list(pd.json_normalize(json.loads(path.read_text()), max_level=1))
    if path.suffix == ".nc":
        return [f"{x.path}/{name}" for x in xr.load_datatree(path).subtree for name in x.data_vars]
    return []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = {*names(), *flags(), *outputs(Path(scratch))}
    Path(sys.argv[1]).write_text("\n".join(sorted(lines)) + "\n")
