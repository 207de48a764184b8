import pytest


@pytest.fixture
def small_blocks(monkeypatch):
    """Split even a tiny result into blocks of a few draws, as a large one is."""
    monkeypatch.setattr("pymc_sbfa.posterior.draws.arrays.BLOCK_ENTRIES", 150)
