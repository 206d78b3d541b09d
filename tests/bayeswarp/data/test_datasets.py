import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pooch
import pytest

from bayeswarp import datasets
from bayeswarp.data.readers import read
from bayeswarp.errors import InputError


@pytest.mark.parametrize("name", datasets.names())
def test_recording_equals_its_conversion(name, shared, monkeypatch):
    monkeypatch.setenv("BAYESWARP_DATA", str(shared / "originals"))
    folder = shared / "data" / name
    loaded, expected = (
        datasets.load(name),
        read(folder / "events.csv", trials=folder / "trials.csv"),
    )
    pd.testing.assert_frame_equal(loaded.events, expected.events, rtol=0, atol=1e-9)
    pd.testing.assert_frame_equal(loaded.table, expected.table, check_dtype=False, atol=1e-3)
    assert loaded.notes == ()


def test_addresses_and_digests_are_the_published_ones(shared):
    registry = pd.read_csv(shared / "originals" / "registry.tsv", sep="\t")
    sources = map(datasets.describe, datasets.names())
    ours = {x.url + file: digest for x in sources for file, digest in x.files.items()}
    assert ours == dict(zip(registry["url"], registry["sha256"], strict=True))


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The one file of a catalogue whose server is on loopback."""
    file = tmp_path / "tiny.npz"
    np.savez(file, trial=[0, 1], time=[0.25, 0.5], tmin=0, tmax=1)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    source = replace(
        datasets.describe("stn-joystick"),
        url=f"http://127.0.0.1:{server.server_port}/",
        files={file.name: hashlib.sha256(file.read_bytes()).hexdigest()},
    )
    monkeypatch.setattr(datasets, "_CATALOGUE", {"tiny": (source, read)})
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    monkeypatch.delenv("BAYESWARP_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield file
    server.shutdown()
    server.server_close()


def test_download_is_kept(served):
    assert datasets.load("tiny").time.tolist() == [0.25, 0.5]
    served.unlink()
    assert datasets.load("tiny").n_events == 2


@pytest.mark.parametrize(
    "spoil", [lambda file: file.write_text("other"), lambda file: file.unlink()]
)
def test_failed_download_is_explained(served, spoil):
    spoil(served)
    with pytest.raises(InputError, match="BAYESWARP_DATA"):
        datasets.load("tiny")


def test_own_folder_is_checked_and_never_overwritten(served, monkeypatch):
    monkeypatch.setenv("BAYESWARP_DATA", str(served.parent))
    served.write_text("mine")
    with pytest.raises(InputError, match="not the published file"):
        datasets.load("tiny")
    assert served.read_text() == "mine"


def test_unknown_name_lists_the_recordings():
    with pytest.raises(InputError, match="stn-joystick"):
        datasets.load("stn")
