import argparse
import itertools
import re
import shlex

import h5py
import numpy as np
import pytest

from bayeswarp.cli.data_options import add_data_options, data_keywords


@pytest.fixture(scope="session")
def advice():
    """Turn the flags that a message gives after `cue` into keywords, as the command line does."""
    parser = argparse.ArgumentParser()
    add_data_options(parser)

    def advice(message, cue):
        if isinstance(message, tuple):
            (message,) = [note for note in message if cue in note]
        value = r"(?:'[^']*'|[^\s']+)"
        flag = rf"--window \S+ \S+|--[a-z-]+ {value}"
        flags = re.search(rf"{re.escape(cue)}.*?((?:(?:{flag}) ?)+)", str(message))[1]
        return data_keywords(parser.parse_args(["events", *shlex.split(flags)]))

    return advice


@pytest.fixture(scope="session")
def save_v73():
    """Write dicts as structs, object arrays as cells and record arrays as arrays of structs."""

    def store(file, path, value):
        if isinstance(value, dict):
            group = file.create_group(path)
            for name, inner in value.items():
                store(file, f"{path}/{name}", inner)
            return group
        value = np.atleast_2d(value)
        if value.dtype.names:
            return store(file, path, {name: value[name] for name in value.dtype.names})
        if value.dtype == object:
            items = [store(file, f"#refs#/{next(names)}", x).ref for x in value.T.flat]
            references = np.reshape(items, value.shape[::-1])
            return file.create_dataset(path, data=references, dtype=h5py.ref_dtype)
        node = file.create_dataset(path, data=value.T if value.size else [0, 0])
        node.attrs.update({} if value.size else {"MATLAB_empty": 1})
        return node

    def save_v73(path, variables):
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                store(file, name, value)

    names = itertools.count()
    return save_v73
