"""Results and systems that release 1.0.0 pickled."""

import pickle
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from truth import kick, same

import qplib as qp

STORED = pickle.loads(Path(__file__).with_name("scans_9212d6f.pickle").read_bytes())


def test_results_open_and_show_themselves():
    test, spectrum = STORED["test"], STORED["exponents"]
    assert test.zeros[0] > 18 > test.zeros[1] and "zeros" in test._repr_html_()
    assert test.plot(Figure().add_subplot()).get_xlabel() == "index"
    assert abs(spectrum.exponents[0] - np.log((3 + 5**0.5) / 2)) < 1e-9
    assert "0.96242" in repr(spectrum) and "0.96242" in spectrum._repr_html_()


def test_systems_can_be_scanned():
    for old, new, start, params in (
        (STORED["map"], qp.standard_map(1.4), (3, 0.8), {"r": [1, 1.2]}),
        (STORED["section"], qp.three_body(), (-0.15, 0), {"mu": [0.1, 0.11]}),
    ):
        assert same(*(qp.chaos_test(s, start, kick, 10, params=params) for s in (old, new)))
