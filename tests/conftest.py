import os
from pathlib import Path

import pytensor
import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data sets that are not ours to ship."""
    if not os.environ.get("SBFA_TEST_DATA"):
        pytest.skip("SBFA_TEST_DATA does not name the folder of the real data sets")
    return Path(os.environ["SBFA_TEST_DATA"])


@pytest.fixture(scope="module")
def interpreted():
    """Run PyTensor's graphs in Python, where compiling them would take longer than the test."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
