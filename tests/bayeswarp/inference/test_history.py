import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayeswarp.inference.history import History


def history_of(lengths, most):
    history = History(("sweep",), most)
    for block in np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1]):
        history.add({"sweep": np.stack([block, -block])})
    return history


@given(st.lists(st.integers(1, 60), min_size=1, max_size=6), st.integers(8, 40))
def test_it_holds_evenly_spaced_sweeps_from_first_to_last_within_its_limit(lengths, most):
    history = history_of(lengths, most)
    held = [state["sweep"][0] for state in history.states]
    assert held == list(range(0, sum(lengths), history.every))
    assert min(most // 2, sum(lengths)) <= len(held) <= most


def test_picks_leave_out_the_first_sweeps_and_keep_the_chains_apart():
    picked = history_of([30, 70], 32).spaced(18, 10)["sweep"]
    assert picked.tolist() == [list(range(20, 100, 8)), list(range(-20, -100, -8))]
