import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import pymc_sbfa as sbfa

ROOT = Path(__file__).parents[2]


def test_the_quickstart_finds_the_three_abilities_without_a_warning(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = runpy.run_path(ROOT / "docs" / "quickstart.py", run_name="__main__")["idata"]
    plt.close("all")
    ours = (str(Path(sbfa.__file__).parent), str(ROOT / "docs"))
    assert not [str(w.message) for w in caught if w.filename.startswith(ours)]
    assert not [str(w.message) for w in caught if w.category is RuntimeWarning]
    assert "Number of factors" in capsys.readouterr().out
    assert idata["posterior"].attrs["fa_call"] in (ROOT / "README.md").read_text(encoding="utf-8")
    assert (tmp_path / "loadings.png").read_bytes().startswith(b"\x89PNG")

    summary = sbfa.summary(idata)
    assert not summary.warnings
    assert summary.convergence["r_hat"].max() <= 1.02
    # By design, the columns are three tests each of spatial ability, verbal ability and speed.
    designed = summary.factor_loadings.loc[sbfa.datasets.load_holzinger_swineford().columns]
    blocks = designed.to_numpy().reshape(3, 3, -1).min(axis=1) > 0.35
    assert blocks.sum(axis=0).tolist() == blocks.sum(axis=1).tolist() == [1, 1, 1]
