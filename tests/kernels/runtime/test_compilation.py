import logging
import os
import subprocess
import sys
from pathlib import Path

import numba

from pymc_sbfa.kernels.runtime.compilation import specialise


def test_only_a_real_compilation_is_announced(caplog):
    function = numba.njit(lambda x: x + 1)
    with caplog.at_level(logging.INFO, "pymc"):  # The level and logger of pm.sample's messages.
        assert specialise(function, 1)(1) == 2
        assert caplog.text.count("Compiling the factor sampler") == 1
        specialise(function, 2)
        assert caplog.text.count("Compiling the factor sampler") == 1


def test_the_sampler_runs_with_no_compilation_so_that_a_debugger_can_follow_it():
    script = """
import pymc_sbfa as sbfa
from tests import fitting
model = fitting.factor_model(fitting.DATA.mask(fitting.DATA > 2.5), slab=sbfa.HorseshoeSlab())
idata = fitting.sample(model, 15, sbfa={"sweeps": 1}, initvals={"fa_indicators": fitting.PATTERN})
print(idata.posterior["fa_loadings"].std("draw").max().item() > 0)
"""
    environment = os.environ | {
        "NUMBA_DISABLE_JIT": "1",
        "PYTENSOR_FLAGS": "mode=FAST_COMPILE,cxx=",
    }
    root = Path(__file__).parents[3]
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=root)
    assert output.split()[-1] == b"True"
