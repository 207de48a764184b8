"""ArviZ takes whole results, and their Boolean arrays stay masks."""

import arviz as az
import matplotlib.pyplot as plt
import pytest

import pymc_sbfa as sbfa
from tests.fitting import DATA, factor_model, sample
from tests.posterior import synthetic as syn

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),  # Zeros have no R-hat.
]


@pytest.fixture(scope="module")
def results():
    options = {"chains": 2, "cores": 1, "random_seed": 1, "quiet": True}
    model = factor_model()
    sampled = sbfa.sample(50, tune=50, model=model, **options)
    return {
        "fit": sbfa.fit(DATA, **options),
        "sample": sampled,
        "pm.sample": sample(model, chains=2, compute_convergence_checks=True),
        "align": sbfa.align(sampled),
        "identify": sbfa.identify(sampled),
    }


@pytest.mark.parametrize("source", ["fit", "sample", "pm.sample", "align", "identify"])
def test_a_saved_result_has_a_summary_and_its_mask(results, source, tmp_path):
    results[source].to_netcdf(tmp_path / "saved.nc")
    for idata in results[source], az.from_netcdf(tmp_path / "saved.nc"):
        assert az.summary(idata).index.str.startswith("fa_sigma2").sum() == 8
        mask, sizes = idata.posterior["fa_identified"], idata.posterior["fa_model_size"]
        kept = int(mask.sum())
        assert sizes.values[mask.values].shape == (kept,)
        assert sizes[0][mask[0]].size == mask[0].sum()
        assert (sizes.where(mask).count(), (~mask).sum()) == (kept, mask.size - kept)


@pytest.mark.parametrize("function", [sbfa.align, sbfa.identify])
def test_densities_and_ranks_can_be_plotted_though_the_counts_never_change(function):
    idata = function(syn.noisy_result(syn.pattern(syn.FIRST, m=3, k=1), n_draws=30))
    densities = getattr(az, "plot_posterior", az.plot_dist)
    for plot in densities, az.plot_rank:
        plot(idata)
        assert len(plt.gcf().axes) >= 9
        plt.close("all")
