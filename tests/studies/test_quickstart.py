import runpy
import warnings
from pathlib import Path

import pymc_sbfa as sbfa

ROOT = Path(__file__).parents[2]


def test_the_quickstart_converges_without_a_warning_of_ours(capsys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = runpy.run_path(ROOT / "docs" / "quickstart.py", run_name="__main__")["idata"]
    ours = (str(Path(sbfa.__file__).parent), str(ROOT / "docs"))
    assert not [str(warning.message) for warning in caught if warning.filename.startswith(ours)]
    assert "Number of factors" in capsys.readouterr().out
    summary = sbfa.summary(idata)
    assert not summary.warnings
    assert (summary.convergence["r_hat"][:2] <= 1.01).all()
