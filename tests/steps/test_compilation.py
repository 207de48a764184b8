import logging

import numba

from pymc_sbfa.steps.compilation import specialise


def test_only_a_real_compilation_is_announced(caplog):
    function = numba.njit(lambda x: x + 1)
    with caplog.at_level(logging.INFO, "pymc"):  # The level and logger of pm.sample's messages.
        assert specialise(function, 1)(1) == 2
        assert caplog.text.count("Compiling the factor sampler") == 1
        specialise(function, 2)
        assert caplog.text.count("Compiling the factor sampler") == 1
