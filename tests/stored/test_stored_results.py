"""Results that release 1.0.0 pickled still open, and still work."""

import pickle
from pathlib import Path

import numpy as np
from truth import GOLDEN, gap

import qplib as qp


def test_pickles_of_the_first_release():
    stored = pickle.loads(Path(__file__).with_name("series_9212d6f.pickle").read_bytes())
    assert list(stored["points"]) == list(qp.fish(120))
    for result in (stored["rotation"], stored["continuation"], stored["conjugacy"].rotation):
        assert gap(result.value, GOLDEN) <= result.error and "0.618" in repr(result)
    assert stored["rotation"].reason == "" and np.isnan(stored["rotation"].misfit)
    assert gap([f.value for f in stored["frequencies"]], [0.5 / np.pi, 2**-0.5 / np.pi]) < 1e-12
    assert gap(stored["conjugacy"].predict(500), qp.fish(501)[-1]) < 1e-3
