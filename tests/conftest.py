import os
import signal
from pathlib import Path

import mpmath
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job inherits an ignored Ctrl-C, and the tests that send one would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def global_precision_is_left_alone():
    yield
    assert mpmath.mp.prec == 53


@pytest.fixture
def data():
    """Other people's measurements, which are not part of the project."""
    folder = os.environ.get("QPLIB_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("QPLIB_TEST_DATA does not name the folder of outside data")
    return Path(folder)
